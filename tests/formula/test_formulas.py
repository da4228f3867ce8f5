"""A formula gives the columns that a user of R or statsmodels expects."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from nbplasso import BNPLassoSurvival, load
from nbplasso.inputs.read import Reading, read
from nbplasso.inputs.rows import read_rows
from tests.fitting import SHORT_CHAINS, quick

pytestmark = pytest.mark.filterwarnings("error", SHORT_CHAINS, "ignore:.*unreliable")
FOLDER = Path(__file__).parents[1] / "r"
ROWS = pd.read_csv(FOLDER / "rows.csv")
FROM_R = dict(
    zip(
        (FOLDER / "formulas.txt").read_text().splitlines(),
        map(json.loads, (FOLDER / "model_matrices.jsonl").read_text().splitlines()),
        strict=True,
    )
)
BEYOND = json.loads((FOLDER / "beyond.json").read_text())
FROM_STATSMODELS = [
    "y ~ C(k)",
    "y ~ C(k) * x",
    "y ~ C(k):C(g)",
    "y ~ 0 + C(k):x + g",
    "y ~ C(age // 20) + C(k % 2):z",
    "y ~ C(x > 3) + C(flag)",
    "y ~ C(g, Treatment('b'))",
    "y ~ C(g, Treatment(reference='c')) * x",
    "y ~ C(g, Sum) + C(k, Sum):x + x",
    "y ~ C(g, Diff)",
    "y ~ C(k, Poly)",
    "y ~ C(g, levels=['c', 'b', 'a'])",
    "y ~ C(g, [[1, 0], [0, 2], [-1, -1]])",
    "y ~ (x + z + h)**2",
    "y ~ center(x) * standardize(z)",
    "y ~ I(x**2) + np.power(z, 3) + np.sqrt(age)",
    "y ~ np.log1p(x) + np.sin(2 * np.pi * age / 12)",
    "y ~ np.maximum(x - 3, 0) + np.clip(z, -1, 1)",
    "y ~ np.where(z > 0, x, 0)",
    "y ~ I(x - np.mean(x)) + I(z / z.std())",
    "y ~ I(x > np.median(x)) * z",
    "y ~ I((age - age.min()) / (age.max() - age.min()))",
    "y ~ I(x - x[z > 0].mean()) + I(x / len(x))",
    "y ~ I(g.isin(['a', 'c']) * 1) + I(g.str.startswith('b') * x)",
    "y ~ I(k.map({1: 0.5, 2: 3, 3: 4})) + I(k & 1)",
    "y ~ x.apply(np.sqrt) + np.maximum(z, np.zeros(len(z)))",
    "y ~ Q('Sale.Price') + center(Q('Sale.Price')):h",
    "y ~ bs(x, df=5) + bs(z, knots=[0], degree=1)",
    "y ~ bs(x, knots=np.quantile(x, [0.3, 0.6]))",
    "y ~ bs(x, df=5, include_intercept=True) - 1",
    "y ~ cr(x, df=4, constraints='center') + cc(age, df=4, constraints='center')",
    "np.log(y) ~ x + h:bs(z, df=3)",
    "standardize(y) ~ x",
]


def assert_same_columns(formula, y, expected):
    """The columns are those expected, in any order; and each row stands alone."""
    design, regression, *_ = read(ROWS, None, None, Reading(formula))
    X = regression.data.X
    ours = np.column_stack([np.ones((len(X), int(design.intercept))), X])
    assert_allclose(regression.data.y, np.ravel(y), rtol=1e-9)
    assert ours.shape == expected.shape
    for column in expected.T:
        assert any(np.allclose(column, own, 1e-8, 1e-9) for own in ours.T), design.names
    for i in (0, 7, 23):
        assert_allclose(read_rows(design, ROWS.iloc[[i], ::-1]).X, X[[i]], 1e-12, 1e-12)


@pytest.mark.parametrize("formula", FROM_R)
def test_columns_are_those_of_r(formula):
    y, *columns = FROM_R[formula]
    assert_same_columns(formula, y, np.transpose(columns))


@pytest.mark.parametrize("formula", BEYOND)
def test_a_natural_spline_extends_as_in_r_and_needs_no_trust(formula, tmp_path):
    quick(formula=formula, n_draws=5, n_warmup=0).fit(ROWS).save(tmp_path / "model")
    design = load(tmp_path / "model")._result.design
    X = read_rows(design, pd.DataFrame({"x": [-5, 2, 3, 4.5, 20]})).X
    assert_allclose(X, np.transpose(BEYOND[formula]), 1e-8, 1e-9)


def columns_of(formula, rows=ROWS, **how):
    design, regression, *_ = read(rows, None, None, Reading(formula, **how))
    return pd.DataFrame(regression.data.X, columns=design.names)


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("flag", ["flag"]),
        ("flag * x", ["flag", "x", "flag:x"]),
        ("flag / x", ["flag", "flag[False]:x", "flag[True]:x"]),
        ("0 + flag", ["flag[False]", "flag[True]"]),
        ("0 + x + offset(flag)", ["x"]),
    ],
)
def test_a_condition_keeps_its_name_where_one_column_will_do(right, names, dtype):
    assert list(columns_of(f"y ~ {right}", ROWS.astype({"flag": dtype}))) == names


def test_true_is_just_one_in_a_plain_table_and_in_the_mark_of_a_gap():
    design, *_ = read(ROWS[["flag", "h"]], ROWS["y"], None, Reading(intercept=False))
    assert list(design.names) == ["flag", "h[u]", "h[v]"]
    gappy = ROWS.assign(x=ROWS["x"].mask(ROWS.index == 3))
    assert list(columns_of("y ~ 0 + x", gappy, missing="impute")) == ["x", "x[missing]"]


def test_a_condition_with_a_gap_has_both_slopes():
    gappy = ROWS.assign(flag=ROWS["flag"].astype("boolean").mask(ROWS.index == 3))
    X = columns_of("y ~ flag:x", gappy, missing="impute")
    assert_allclose(X["flag[False]:x"] + X["flag[True]:x"], ROWS["x"])


@pytest.mark.parametrize("right", ["flag:g", "h:flag", "flag:I(z > 0)"])
def test_a_crossing_with_a_condition_spans_its_cells(right):
    """R has a column for each cell and an intercept, and so one too many."""
    ours = columns_of(f"y ~ {right}").assign(intercept=1)
    cells = columns_of(f"y ~ 0 + {right}")
    rank = np.linalg.matrix_rank(np.hstack([ours, cells]))
    assert rank == ours.shape[1] == cells.shape[1]


def test_both_groups_get_their_slope(tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=200), "flag": np.arange(200) < 90})
    rows["y"] = rng.normal(np.where(rows["flag"], 1, -2) * rows["x"], 0.2)
    quick(formula="y ~ flag / x").fit(rows).save(tmp_path / "model")
    new = pd.DataFrame({"x": 1, "flag": [False, True]})
    assert_allclose(load(tmp_path / "model").predict(new), [-2, 1], atol=0.15)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "term",
    [
        "g.map({'a': 1, 'b': 2, 'c': 5})",
        "g.replace({'a': 1, 'b': 2, 'c': 5})",
        "g.apply(lambda s: 1 + (ord(s) - 97)**2)",
        "exp(log(g.replace(['a', 'b', 'c'], [1, 2, 5])))",
        "g.map({'a': 2, 'b': 4, 'c': 10}) / 2",
        "g.map({'a': '1', 'b': '2', 'c': '5'}).astype(int)",
        "np.where(g == 'c', 5, np.where(g == 'b', 2, 1))",
    ],
)
def test_text_recoded_as_numbers_is_one_column(term, dtype):
    rows, expected = ROWS.astype({"g": dtype}), ROWS["g"].map({"a": 1, "b": 2, "c": 5})
    design, regression, *_ = read(rows, None, None, Reading(f"y ~ I({term})"))
    assert_allclose(regression.data.X, expected.to_frame())
    assert_allclose(read_rows(design, rows[:1]).X, [[expected[0]]])


def test_a_number_that_is_no_position_names_the_reference():
    names = list(columns_of("y ~ relevel(k * 10, ref=20)"))
    assert [name[-4:] for name in names] == ["[10]", "[30]"]


def test_chemotherapy_in_rotterdam():
    """R's survreg gives 0.285, with a standard error of 0.075."""
    if not (folder := os.environ.get("NBPLASSO_DATA")):
        pytest.skip("set NBPLASSO_DATA to the folder that holds tables/")
    rows = pd.read_csv(f"{folder}/tables/rotterdam.csv.gz")
    kept = ["ns(nodes, df=3)", "age", "size", "grade", "hormon", "chemo"]
    formula = f"Surv(dtime, death) ~ {' + '.join(kept)}"
    model = quick(BNPLassoSurvival, formula=formula, unpenalized=kept).fit(rows)
    assert model.coef_[-1] == pytest.approx(0.285, abs=0.03)


@pytest.mark.parametrize("formula", FROM_STATSMODELS)
def test_columns_are_those_of_patsy(formula):
    assert_same_columns(formula, *map(np.asarray, patsy.dmatrices(formula, ROWS)))


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ I(age & flag)", "need conditions"),
        ("y ~ I(2 < x < 4)", r"\(x > 0\) & \(x < 1\)"),
        ("y ~ I(x * len('a' * 10**6))", "text takes no part"),
        ("y ~ I(g * 1000)", "text takes no part"),
        ("y ~ I('%9d' % x)", "text takes no part"),
        ("y ~ np.multiply(g, 1000)", "text takes no part"),
        ("y ~ I(g @ k)", "text takes no part"),
        ("y ~ np.matmul(g, k)", "text takes no part"),
        ("y ~ x / 2", "2 is a number"),
        ("y ~ x z", "between `x` and `z`"),
        ("y ~ factor(k, levels=c(1, 2))", "levels= leaves out 3"),
        ("y ~ log(x, z)", "takes 1 argument"),
        ("y ~ tanh(x)", "np.tanh"),
        ("y ~ log(z)", r"log\(z\) has missing or infinite values in \d+ rows"),
        ("y ~ I(age // 0)", "infinite"),
        ("y ~ log(g)", r"log\(g\) cannot be computed"),
        ("y ~ I(x[z > 0])", "values for 24 rows"),
        ("y ~ 2 * x", "2 is a number"),
        ("y ~ x**0.5", "positive integer"),
        ("y ~ x ~ z", "cannot be read"),
        ("y ~ x | g", "cannot be read"),
        ("y ~ x +", "cannot be read"),
        ("y ~ 'x'", "cannot be read"),
        ("y ~ 1", "no predictors"),
        ("y ~", "no predictors"),
        ("x:z ~ g", r"I\(\.\.\.\)"),
        ("poly(y, 2) ~ x", "single column"),
        ("y ~ poly(x, 10**9)", "degree can be"),
        ("y ~ ns(x, df=10**9)", "df can be"),
        ("y ~ hashed(g, 10**9)", "levels can be"),
        ("y ~ I(9**9**9 * x)", "infinite"),
    ],
)
def test_what_has_no_sensible_reading_is_refused(formula, cause):
    with pytest.raises(ValueError, match=cause):
        read(ROWS, None, None, Reading(formula))


@pytest.mark.parametrize(
    "formula", ["~ .**3", "~ .^999999999", "~ .:.:.", "~ C(x0):C(x1)"]
)
def test_too_many_columns_are_refused_before_they_are_built(monkeypatch, formula):
    monkeypatch.setattr("nbplasso.formula.terms._coded", None)
    frame = pd.DataFrame(np.random.default_rng(0).random((400, 200))).add_prefix("x")
    with pytest.raises(ValueError, match="more than 100,000 columns"):
        read(frame, frame["x0"], None, Reading(formula))


def test_a_large_matrix_is_coded_in_blocks(monkeypatch):
    def small_blocks(count, *_, **__):
        return (slice(k, min(k + 5, count)) for k in range(0, count, 5))

    how = Reading("y ~ age + g * bs(x, df=4) + z")
    whole = read(ROWS, None, None, how)[1].data.X
    monkeypatch.setattr("nbplasso.formula.terms.blocks", small_blocks)
    np.testing.assert_array_equal(read(ROWS, None, None, how)[1].data.X, whole)
