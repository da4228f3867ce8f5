"""What reaches the sampler is what the user typed, or the user is told."""

import os
import threading
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from packaging.version import parse as parse_version
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import cross_val_score

from nbplasso import BNPLasso, BNPLassoClassifier, load, plots
from nbplasso.inputs.read import Reading, read
from nbplasso.inputs.rows import read_rows
from tests.fitting import SHORT_CHAINS, assert_same_draws, quick

pytestmark = pytest.mark.filterwarnings(
    "error", SHORT_CHAINS, "ignore:.*unreliable", "ignore:.*cannot tell whether"
)
rng = np.random.default_rng(0)
T = pd.DataFrame(
    {
        "x": rng.normal(3, 1, 200),
        "z": rng.normal(size=200),
        "age": rng.integers(20, 80, 200),
        "pop": rng.integers(1e6, 9e9, 200),
        "gdp": rng.integers(1e9, 9e12, 200),
        "u": rng.random(200) < 0.5,
        "v": rng.random(200) < 0.5,
        "g": rng.choice(["a", "b", "(0, 1]"], 200),
        "grade": pd.Categorical(
            rng.choice(["low", "high"], 200), ["low", "mid", "high"], ordered=True
        ),
        "cost ($)": rng.normal(5, 1, 200),
        "cost (%)": rng.normal(50, 1, 200),
        "C": rng.integers(1, 3, 200),
        "scale": rng.normal(size=200),
        "log": rng.uniform(1, 2, 200),
        "µg": rng.uniform(1, 2, 200),
    }
)
T["y"] = 10 + 2 * T["x"] + rng.normal(0, 0.5, 200)
T["smokes"] = rng.integers(0, 2, 200)
T["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(T["age"], "D")
POP, GDP = T["pop"].astype(float), T["gdp"].astype(float)


def centred(column):
    return T[column] - T[column].mean()


def names_of(formula, frame=T):
    return list(read(frame, None, None, Reading(formula))[0].names)


# A formula fits what was typed

TERMS = {
    "I(x - np.mean(x))": centred("x"),
    "I(x / x.std())": T["x"] / T["x"].std(),
    "I(x / center(x).max())": T["x"] / centred("x").max(),
    "I(g.map(g.value_counts()).astype(float))": T.groupby("g")["x"].transform("size"),
    "I(age^2)": T["age"] ** 2,
    "I(u ^ v)": T["u"] != T["v"],
    "I((x^2 > 9) ^ v)": (T["x"] ** 2 > 9) != T["v"],
    "I(pop**3)": POP**3,
    "pop:gdp": POP * GDP,
    "np.square(gdp)": GDP**2,
    "{gdp.pow(2)}": GDP**2,
    "I(age**-1)": 1 / T["age"],
    "poly(pop, 3, raw=True)": np.column_stack([POP, POP**2, POP**3]),
    "scale(gdp, center=False)": GDP / np.sqrt((GDP**2).sum() / 199),
    "center(`cost ($)`):center(`cost (%)`)": centred("cost ($)") * centred("cost (%)"),
    "center(`cost ($)` * `cost ($)`)": (T["cost ($)"] ** 2).pipe(
        lambda s: s - s.mean()
    ),
    "exp10(x)": 10 ** T["x"],
    "exp(u)": np.exp(1.0 * T["u"]),
    "I(u & v)": T["u"] & T["v"],
    "I(~u)": ~T["u"],
    "I(u - v)": 1.0 * T["u"] - T["v"],
    "I(grade >= 'mid')": T["grade"] == "high",
    "I(g == '(0, 1]')": T["g"] == "(0, 1]",
    "np.where(z > 0, 'up', 'down')": T["z"] > 0,
    "center(Q('cost ($)'))": centred("cost ($)"),
    "C(C)": T["C"] == 2,
    "scale(scale)": centred("scale") / T["scale"].std(),
    "log(log):log": np.log(T["log"]) * T["log"],
    "log(µg)": np.log(T["µg"]),
    "x.apply(lambda v: v - x.mean())": centred("x"),
    "2:x": 2 * T["x"],
    "log (x)": np.log(T["x"]),
    "np.prod([pop, gdp], axis=0)": POP * GDP,
    "np.clip(age, *(c(3, 6) * 10))": T["age"].clip(30, 60),
    "I(age > 50 & smokes)": (T["age"] > 50) & (T["smokes"] == 1),
    "I(u & smokes == 0)": T["u"] & (T["smokes"] == 0),
    "I((z - 1)^2 > 2 | µg < 1.5)": ((T["z"] - 1) ** 2 > 2) | (T["µg"] < 1.5),
    "I((smokes | C) > 2)": (T["smokes"] | T["C"]) > 2,
    "I(age & 4 == 0)": T["age"] & 4 == 0,
    "days(day, day.min())": T["age"] - T["age"].min(),
    "days(day - day.min() - (day - day.min()).max())": T["age"] - T["age"].max(),
}


@pytest.mark.parametrize("term", TERMS)
def test_term_has_its_value_in_fit_in_one_row_and_from_a_file(term, tmp_path):
    expected = np.asarray(TERMS[term], dtype=float).reshape(200, -1)
    model = quick(formula=f"y ~ {term}", n_draws=5, n_warmup=0).fit(T)
    model.save(tmp_path / "model", training_data=True)
    loaded = load(tmp_path / "model", trusted=True)._result
    assert_allclose(loaded.training.rows.X, expected, rtol=1e-12)
    as_from_json = pd.DataFrame(T[-1:].to_dict("list"))
    assert_allclose(read_rows(loaded.design, as_from_json).X, expected[-1:], rtol=1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "x.rank()",
        "lag(x).fillna(0)",
        "np.cumsum(x)",
        "np.arange(len(x))",
        "x - x.groupby(g).transform('mean')",
        "age.duplicated()",
    ],
)
def test_what_cannot_be_frozen_fits_but_does_not_predict(term):
    model = quick(formula=f"y ~ z + I({term})").fit(T)
    assert model.waic(T).elpd == model.waic().elpd
    with pytest.raises(ValueError, match="depends on the other rows"):
        model.predict(T[:5])


@pytest.mark.parametrize(
    ("left", "expected"),
    [("y - x", T["y"] - T["x"]), ("y + x", T["y"] + T["x"]), ("pop * gdp", POP * GDP)],
)
def test_the_left_side_is_arithmetic(left, expected):
    assert_allclose(read(T, None, None, Reading(f"{left} ~ z"))[1].data.y, expected)


@pytest.mark.parametrize("left", ["scale(y)", "log(`y`)", "Q('y')", "{y.abs()}"])
def test_the_dot_leaves_out_what_the_left_side_uses(left):
    assert names_of(f"{left} ~ .", T[["x", "y"]]) == ["x"]
    frame = T[["x", "y", "z"]].rename(columns={"y": "Sale.Price"})
    assert names_of("log(`Sale.Price`) - z ~ .", frame) == ["x"]


def test_removing_a_term():
    frame = T[["y", "x", "g"]].assign(Leak=np.arange(len(T)) % 7)
    assert names_of("y ~ . - Leak - C(g)", frame) == ["x"]
    with pytest.raises(ValueError, match="lacks: 'Lek'"):
        names_of("y ~ . - Lek", frame)
    with pytest.warns(UserWarning, match=r"'- log\(x\)' removes nothing"):
        names_of("y ~ . - log(x)", frame)
    with pytest.warns(UserWarning, match="'- 2' removes nothing"):
        names_of("y ~ x - 2", frame)


@pytest.mark.parametrize("typed", ["x*x", "x:x", "x^2", "x + x**3", "center(x)**2"])
def test_a_square_that_is_no_square_warns(typed):
    with pytest.warns(UserWarning, match=r"I\((x|center\(x\))\*\*2\)"):
        assert len(names_of(f"y ~ {typed}")) == 1


@pytest.mark.parametrize("typed", ["z*x*x", "x*(z*x)", "(x:z)^2"])
def test_a_square_within_a_product_warns(typed):
    with pytest.warns(UserWarning, match=r"I\(x\*\*2\)"):
        names_of(f"y ~ {typed}")
    assert names_of("y ~ (x + z) * x") == ["x", "z", "z:x"]


def test_a_spline_continues_along_its_tangent():
    model = quick(formula="y ~ bs(x, df=5)").fit(T)
    for edge, way in [(T["x"].max(), 1), (T["x"].min(), -1)]:
        steps = way * np.array([-1e-6, 0, 1, 2])
        slopes = np.diff(model.predict(pd.DataFrame({"x": edge + steps}))) / np.diff(
            steps
        )
        assert_allclose(slopes, slopes[0], rtol=1e-4)
    assert (cross_val_score(model, T, T["y"], cv=3, error_score="raise") > 0.8).all()


def test_a_condition_on_text_as_the_classifiers_response():
    frame = T.assign(state=np.where(T["y"] > 16, "ill", "well"))
    model = quick(BNPLassoClassifier, formula="I(state == 'ill') ~ x").fit(frame)
    assert model.coef_[0] > 2 and model.score(frame) > 0.85


@pytest.mark.parametrize("route", ["formula", "series", "polars"])
def test_a_reversed_event_is_said_aloud(route):
    labels = np.where(T["y"] > 16, "high", "low")
    risk = pd.Series(pd.Categorical(labels, ["low", "high"], ordered=True))
    model = quick(BNPLassoClassifier, formula="risk ~ x")
    y = {"series": risk, "polars": pl.Series(labels, dtype=pl.Enum(["low", "high"]))}
    with pytest.warns(UserWarning, match="event is 'low'"):
        model.fit(T.assign(risk=risk) if route == "formula" else T, y.get(route))
    assert list(model.classes_) == ["high", "low"] and model.coef_[0] < 0
    assert "event: 'low'" in str(model.summary())
    for plot in [plots.coefficients, plots.predictive_check, plots.residuals]:
        assert "'low'" in plot(model, ax=Figure().subplots()).get_xlabel()


def test_decimals_are_numbers():
    values = [Decimal(f"{v:.3f}") for v in T["x"]]
    plain = quick().fit(pd.DataFrame({"x": list(map(float, values))}), T["y"])
    arrow = pd.Series(values, dtype=pd.ArrowDtype(pa.decimal128(9, 3)))
    for frame in [pd.DataFrame({"x": arrow}), pl.DataFrame({"x": values})]:
        model = quick().fit(frame, T["y"])
        assert_same_draws(model, plain)
        assert_array_equal(model.predict(frame), plain.predict(frame))


def test_one_error_lists_every_problem():
    messy = T[["x", "z", "g", "y"]].assign(
        x=T["x"].mask(T.index < 3),
        price=["1,5", "2"] * 100,
        who=[f"P{k}" for k in range(200)],
        when=pd.Timestamp("2020-01-01"),
        y=T["y"].mask(T.index == 9),
    )
    with pytest.raises(ValueError, match="8 problems") as error:
        quick(formula="y ~ . + log(z) + Lek").fit(messy, sample_weight=-T["age"])
    lines = str(error.value).splitlines()
    for column, remedy in [
        *[
            ("'x'", "missing="),
            ("'price'", "decimal="),
            ("'who'", "index"),
            ("'y'", "missing="),
        ],
        *[("'when'", "days(when)"), ("log(z)", "drop"), ("'Lek'", "X has")],
        ("sample_weight", "negative"),
    ]:
        assert any(column in line and remedy in line for line in lines), column


# Rows of weight zero


@pytest.mark.parametrize("estimator", [BNPLasso, BNPLassoClassifier])
@pytest.mark.parametrize(
    "formula", [None, "~ scale(x) + bs(z, df=4) + g + I(x/x.max())"]
)
@pytest.mark.parametrize("spoiled", [{"x": 9999}, {"g": "!first"}, {"z": np.nan}])
def test_rows_of_weight_zero_leave_no_trace(estimator, formula, spoiled):
    X, y = T[["x", "z", "g"]], T["y"] if estimator is BNPLasso else 1 * (T["y"] > 16)
    extra = pd.concat([X[:1].assign(**spoiled), X], ignore_index=True)
    weighted = quick(estimator, formula=formula).fit(extra, [7, *y], [0] + [1] * 200)
    without = quick(estimator, formula=formula).fit(X, y)
    assert_same_draws(weighted, without)
    assert list(weighted.coef_names_) == list(without.coef_names_)
    assert len(weighted.waic().pointwise) == 201
    assert weighted.waic(extra, [7, *y]).elpd == pytest.approx(without.waic().elpd)


# Its surroundings


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix])
@pytest.mark.parametrize("dtype", [float, int])
@pytest.mark.parametrize("writeable", [True, False])
def test_an_untidy_sparse_matrix_is_left_alone(kind, dtype, writeable):
    data, indices = rng.integers(1, 9, 300).astype(dtype), rng.integers(0, 30, 300)
    X = kind((data, indices, np.arange(0, 301, 10)), shape=(30, 30))
    arrays = [X.data, X.indices, X.indptr]
    before, dense, y = [a.copy() for a in arrays], X.toarray(), T["y"][:30]
    for array in arrays:
        array.flags.writeable = writeable
    model = quick().fit(X, y)
    assert_allclose(model.predict(X), model.predict(dense))
    assert_allclose(model.posterior_.column_norms, 30**0.5 * dense.std(axis=0))
    for now, then in zip([X.data, X.indices, X.indptr], before, strict=True):
        assert_array_equal(now, then)


def test_an_unseen_level_is_refused_whatever_other_threads_do_to_warnings():
    model, stop = quick(formula="y ~ C(age // 20)").fit(T), threading.Event()
    filters = warnings.filters

    def ignore_everything():
        while not stop.is_set():
            warnings.simplefilter("ignore")

    thread = threading.Thread(target=ignore_everything)
    thread.start()
    try:
        for _ in range(20):
            with pytest.raises(ValueError, match="not seen in fit: 9"):
                model.predict(T.assign(age=190))
    finally:
        stop.set()
        thread.join()
    assert warnings.filters is filters


@pytest.mark.parametrize(
    ("formula", "columns"), [("~ z + x", ["x", "z"]), (None, ["g", "x", "z"])]
)
def test_a_selector_is_never_given_the_wrong_columns(formula, columns):
    model = quick(formula=formula).fit(T[columns], T["y"])
    assert list(model.feature_names_in_) == columns
    with pytest.raises(ValueError, match=r"coef_names_\[model.selected_\]"):
        SelectFromModel(model).fit(T[columns], T["y"]).transform(T[columns])


def test_selectors_work_on_numbers():
    X = T[["z", "x", "age"]]
    for selector in [SelectFromModel(quick(), threshold=0.5), RFE(quick())]:
        assert list(selector.fit(X, T["y"]).get_feature_names_out()) == ["x"]
    # RFE hands the model an array, or from scikit-learn 1.10 the table itself.
    if parse_version(sklearn.__version__).release < (1, 10):
        refusal = pytest.raises(TypeError, match="encode the table first")
    else:
        refusal = pytest.raises(ValueError, match="encode X first")
    with refusal:
        RFE(quick(formula="~ x")).fit(X, T["y"])
    assert quick(formula="y ~ x").fit(T).n_features_in_ == T.shape[1]


# What it says


def test_the_classifier_has_no_noise_to_warn_of(monkeypatch):
    monkeypatch.setattr("nbplasso.posterior.convergence.screened_rhat", lambda *_: [])
    monkeypatch.setattr("nbplasso.posterior.convergence.screened_ess", lambda *_: [])
    with pytest.warns(ConvergenceWarning, match="fitted probabilities") as caught:
        quick(BNPLassoClassifier, n_draws=30).fit(T[["x", "z"]], T["y"] > 16)
    assert "noise" not in str(caught[0].message)


def test_the_convergence_check_sees_a_stray_column_among_many():
    from nbplasso.posterior.assembly import convergence_of
    from nbplasso.posterior.draws import posterior_of
    from nbplasso.posterior.result import estimates_of

    beta = np.random.default_rng(0).normal(0, 1e-3, (4, 200, 6000))
    beta[0, :, 5500] += 0.01
    result, posterior = quick().fit(T[["x"]], T["y"])._result, posterior_of(beta)
    wide = result._replace(
        design=result.design._replace(names=np.arange(6000)),
        posterior=posterior,
        estimates=estimates_of(posterior, np.zeros(6000, bool), ("sign", 0.96), 1),
    )
    assert convergence_of(wide, 1).rhat_of == "5500"


@pytest.mark.slow
def test_fatalities(tmp_path):
    if not (folder := os.environ.get("NBPLASSO_DATA")):
        pytest.skip("set NBPLASSO_DATA to the folder that holds tables/")
    frame = pd.read_csv(f"{folder}/tables/fatalities.csv.gz")
    formula = "I(fatal / pop * 1e4) ~ beertax + unemp + I(drinkage^2) + C(year) + state"
    model = BNPLasso(formula=formula, unpenalized=["state"], random_state=0).fit(frame)
    assert model.summary().loc["beertax", "mean"] < 0
    model.save(tmp_path / "model")
    one = load(tmp_path / "model").predict(frame[100:101])
    assert_allclose(one, model.predict(frame)[100], rtol=1e-12)
