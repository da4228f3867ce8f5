"""Whoever follows the advice in an error about a formula gets a fit."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from tests.fitting import SHORT_CHAINS, quick

pytestmark = pytest.mark.filterwarnings(
    "error", SHORT_CHAINS, "ignore:.*unreliable", "ignore:.*cannot tell"
)
rng = np.random.default_rng(0)
T = pd.DataFrame(
    {
        "x": rng.uniform(1, 5, 120),
        "z": rng.normal(size=120),
        "k": rng.choice([2, 4, 6], 120),
        "g": rng.choice([*"abc"], 120),
        "h": rng.choice([*"uv"], 120),
        "my dose": rng.uniform(1, 5, 120),
        "flag": rng.random(120) < 0.5,
    }
)
T["y"] = T["x"] + rng.normal(size=120)


def fit(right, table=T, **settings):
    model = quick(formula=f"y ~ {right}", n_draws=20, n_warmup=20, **settings)
    assert np.isfinite(model.fit(table).predict(table[:3])).all()
    return model


REMEDIES = [  # what was typed, the advice, and what following it gives
    ("x / 2", "arithmetic in I(...)", "I(x / 2)"),
    ("2 * x", "arithmetic in I(...)", "I(2 * x)"),
    ("x**0.5", "or in I(...)", "I(x**0.5)"),
    ("my dose", "`backticks`", "`my dose`"),
    ("log(my dose)", "`backticks`", "log(`my dose`)"),
    ("x + (1 | g + h)", "(1 | a/b)", "x + (1 | g/h)"),
    ("x + (0 | g)", "(1 | a)", "x + (1 | g)"),
    ("x | g", "terms + (1 | group)", "x + (1 | g)"),
    ("tanh(x)", "Write np.tanh", "np.tanh(x)"),
    ("I(x - quantile(x, 0.2))", "Write np.quantile", "I(x - np.quantile(x, 0.2))"),
    ("I(2 < x < 4)", "(x > 0) & (x < 1)", "I((x > 2) & (x < 4))"),
    ("max(z, 0)", "for max, pmax", "pmax(z, 0)"),
    ("I(k & flag)", "(x > 0) & (z < 1)", "I((k > 2) & flag)"),
    ("log(z)", "Change the term", "log(z + 9)"),
    ("factor(k, levels=c(2, 4))", "leaves out 6", "factor(k, levels=c(2, 4, 6))"),
    ("relevel(k, ref=2)", "ref='2' for that level", "relevel(k, ref='2')"),
    ("relevel(k, ref=2)", "ref='4' for the level in", "relevel(k, ref='4')"),
    ("relevel(g, ref=7)", "Choose from 'a', 'b'", "relevel(g, ref='b')"),
    ("C(g, sum)", "such as Sum", "C(g, Sum)"),
    ("C(g, Treatment(1))", "Treatment('a')", "C(g, Treatment('a'))"),
    ("poly(k, 3)", "degree is 2 at most", "poly(k, 2)"),
    ("bs(x, df=2)", "raise it by 1", "bs(x, df=3)"),
    ("ns(x, df=0)", "raise it by 1", "ns(x, df=1)"),
    ("ns(x, df=4, knots=3)", "only one of them", "ns(x, knots=3)"),
    ("ns(x, knots=[6])", "move them", "ns(x, knots=[4])"),
    (
        "bs(x, knots=[3, 5])",
        "boundary_knots=",
        "bs(x, knots=[3], boundary_knots=[0, 6])",
    ),
    ("ns(pmax(x, 4), df=3)", "strictly between 4 and", "ns(pmax(x, 4), knots=[4.5])"),
]


@pytest.mark.parametrize(("typed", "advice", "mended"), REMEDIES)
def test_a_formula_mended_as_advised_fits(typed, advice, mended):
    with pytest.raises(ValueError, match=re.escape(advice)):
        fit(typed)
    fit(mended)


@pytest.mark.parametrize("typed", ["x * x", "`my dose`^2", "log(x):log(x)"])
def test_the_power_in_a_warning_can_be_pasted(typed):
    with pytest.warns(UserWarning, match="For a power") as caught:
        fit(typed)
    fit(re.search(r"write (.*)\.$", str(caught[0].message))[1])


def test_a_table_mended_as_advised_fits():
    with pytest.raises(ValueError, match="drop those rows"):
        fit("log(z)")
    fit("log(z)", T[T["z"] > 0])
    alike = T.assign(g=pd.Categorical(T["g"].map({"a": 1, "b": "1", "c": "c"})))
    with pytest.raises(ValueError, match="rename one"):
        fit("g", alike)
    fit("g", alike.assign(g=alike["g"].cat.rename_categories({1: "one"})))


def test_a_sparse_matrix_takes_more_columns_than_a_formula(monkeypatch):
    monkeypatch.setattr("nbplasso.formula.terms.MOST_COLUMNS", 5)
    with pytest.raises(ValueError, match="build a sparse matrix"):
        fit("g * C(k)")
    cells = pd.get_dummies(T["g"] + T["k"].astype(str)).to_numpy(float)
    quick(n_draws=20).fit(sparse.csr_array(cells), T["y"])


# Random slopes


def advised_for(bar, table):
    with pytest.raises(ValueError, match="random slope") as error:
        fit(bar, table)
    return re.search(r"write (.*)\. That", str(error.value))[1]


@pytest.mark.parametrize(
    "bar",
    ["(x | g)", "(0 + log(x) | k)", "(1 + z + `my dose` || g/h)", "(x - 1 | g:h)"],
)
def test_the_formula_for_a_random_slope_can_be_pasted(bar):
    model = fit(advised_for(bar, T))
    assert any("Sum" in name for name in model.coef_names_)


@pytest.mark.parametrize("odd_one", [0, 17])
def test_the_main_effect_is_the_average_slope(odd_one):
    rng, subject = np.random.default_rng(1), np.repeat(np.arange(18), 10)
    days, slopes = np.tile(np.arange(10), 18), rng.normal(10, 6, 18)
    slopes[odd_one] = 25
    y = rng.normal(250, 25, 18)[subject] + slopes[subject] * days
    table = pd.DataFrame({"y": rng.normal(y, 25), "days": days, "subject": subject})
    formula = f"y ~ days + {advised_for('(days | subject)', table)}"
    model = quick(formula=formula, unseen_levels="average").fit(table)
    error = 25 / np.sqrt(18 * 82.5)  # of the mean of the least-squares slopes
    assert abs(model.summary().loc["days", "mean"] - slopes.mean()) < 4 * error
    new = model.predict(pd.DataFrame({"days": [0, 1], "subject": 99}))
    assert np.diff(new) == pytest.approx(model.coef_[0])


# Many levels


def many(levels):
    rng, g = np.random.default_rng(0), np.arange(2 * levels) // 2
    x, y = rng.normal(size=(2, len(g)))
    return pd.DataFrame({"y": y, "x": x, "g": g, "a": g // 100, "b": g % 100})


@pytest.mark.parametrize(
    ("term", "levels", "instead"),
    [
        ("C(g)", 10_000, "(1 | g)"),
        ("x:C(g, Sum)", 10_000, "(1 | g)"),
        ("C(a):C(b)", 10_000, "(1 | a:b)"),
        ("C(g // 2)", 12_000, "(1 | g)"),
        ("x:C(g):C(b)", 1100, "(1 | g:b)"),
    ],
)
def test_too_many_levels_are_refused_before_anything_is_built(term, levels, instead):
    table = many(levels)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=re.escape(instead)):
            fit(f"x + {term}", table)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    fit(f"x + {instead}", table)


def test_too_many_levels_without_a_formula():
    table = many(6000).astype({"g": "category"})
    X, model = table[["x", "g"]], quick(n_draws=20, n_warmup=20)
    with pytest.raises(ValueError, match=re.escape("random_intercepts=['g']")):
        model.fit(X, table["y"])
    model.set_params(random_intercepts=["g"]).fit(X, table["y"])


@pytest.mark.parametrize(("room", "step"), [(10e6, "encoded"), (19e6, "Shrinking")])
def test_levels_that_memory_cannot_hold(monkeypatch, room, step):
    with monkeypatch.context() as patch:
        patch.setattr("nbplasso.core.memory.container_limits", lambda: [room])
        patch.setattr("nbplasso.formula.terms.BLOCK", 2**16)
        with pytest.raises(ValueError, match=rf"{step}.*MB of memory.*\(1 \| g\)"):
            fit("x + C(g)", many(500))
        fit("x + (1 | g)", many(500))


def test_hundreds_of_levels_fit():
    assert len(fit("x + C(g)", many(500)).coef_) == 500
