"""Each error about a table advises a remedy, and following it gives a fit."""

import re
from io import StringIO

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.multiclass import OneVsRestClassifier

from nbplasso import BNPLasso, BNPLassoClassifier, BNPLassoCounts, BNPLassoSurvival
from tests.fitting import quick

pytestmark = pytest.mark.filterwarnings("ignore")
rng, n = np.random.default_rng(0), 40
T = pd.DataFrame(
    {
        "x": rng.normal(size=n).round(3),
        "z": rng.normal(size=n).round(3),
        "g": [*"abcd"] * 10,
        "k": rng.poisson(3, n),
        "time": rng.uniform(0.1, 3, n),
        "status": [1, 2] * 20,
        "day": pd.date_range("2024-01-01", periods=n),
        "y": rng.normal(size=n).round(3),
    }
)
X, y, k, first = T[["x", "z"]], T["y"], T["k"], T.index == 0
T2 = T.assign(stay=pd.to_timedelta(T["time"], "D"), event=T["status"] == 2)
T2["end"] = T2["day"] + T2["stay"]
SMALL, DAY = T[["x", "z", "y"]], np.timedelta64(1, "D")
TEXT = SMALL.to_csv(index=False)
EXPOSURE = T.assign(e=T["time"].mask(first, 0))
EXPOSURE["log_e"] = np.log(EXPOSURE["e"].mask(first)).fillna(-np.inf)
TYPED_DAYS = T["day"].dt.strftime("%d/%m/%Y")
IDS = "y,g\n" + "".join(f"{v},{10**17 + i % 4 if i else ''}\n" for i, v in enumerate(y))
SHARE = (k % 5) / 5


def model(estimator=BNPLasso, **settings):
    return quick(estimator, n_draws=5, n_warmup=5, n_chains=1, **settings)


def fit(X=X, y=y, weights=None, offset=None, estimator=BNPLasso, **settings):
    return model(estimator, **settings).fit(X, y, weights, offset=offset)


def by(formula, frame=T, **settings):
    return fit(frame, None, formula=formula, **settings)


def from_file(text, formula="y ~ .", missing="error", **options):
    return by(formula, pd.read_csv(StringIO(text), **options), missing=missing)


def classes(y, X=X, **settings):
    return fit(X, y, estimator=BNPLassoClassifier, **settings)


def counts(y=k, X=X, **settings):
    return fit(X, y, estimator=BNPLassoCounts, **settings)


def times(*columns):
    y = pd.DataFrame(dict(enumerate(columns)))
    return fit(X[: len(y)], y, estimator=BNPLassoSurvival)


def surv(left):
    return by(f"Surv({left}) ~ x", T2, estimator=BNPLassoSurvival)


def one_against_rest(formula):
    inner = model(BNPLassoClassifier, formula=formula)
    return OneVsRestClassifier(inner).fit(T, T["g"])


def with_w(values, formula="y ~ x + w", **settings):
    return by(formula, T.assign(w=values), **settings)


# The advice as it is worded, what earns it, and each way of following it.
# fmt: off
CASES = [
    (".collect()", lambda: fit(pl.from_pandas(X).lazy()),
        lambda: fit(pl.from_pandas(X).lazy().collect())),
    ("pd.DataFrame(X)", lambda: fit(dict(X)), lambda: fit(pd.DataFrame(dict(X)))),
    ("come in a DataFrame", lambda: fit(T[["x", "g"]].to_numpy()),
        lambda: fit(T[["x", "g"]])),
    ("pass real numbers", lambda: fit(X.to_numpy() * 1j), lambda: fit(X.to_numpy())),
    ("make them real", lambda: with_w(y * 1j), lambda: with_w(np.imag(y * 1j))),
    ("by np.timedelta64(1, 'D')", lambda: fit(y=T2["stay"]),
        lambda: fit(y=T2["stay"] / DAY)),
    ("y.toarray().ravel()", lambda: fit(y=sparse.csr_array(T[["y"]])),
        lambda: fit(y=sparse.csr_array(T[["y"]]).toarray().ravel())),
    ("X.toarray()", lambda: fit(sparse.csr_array(X), missing="impute"),
        lambda: fit(sparse.csr_array(X).toarray(), missing="impute")),
    ("y.loc[X.index]", lambda: fit(y=y[::-1]), lambda: fit(y=y[::-1].loc[X.index]),
        lambda: fit(y=y[::-1].to_numpy())),
    ("needs X as a DataFrame", lambda: by("y ~ x", T.to_numpy()), lambda: by("y ~ x")),
    ("must be a DataFrame", lambda: by("y ~ x").predict(X.to_numpy()),
        lambda: by("y ~ x").predict(X)),
    ("pass one here too", lambda: fit(offset=k).predict(X),
        lambda: fit(offset=k).predict(X, offset=k)),
    ("np.flatnonzero(mask)", lambda: fit(unpenalized=[True, False]),
        lambda: fit(unpenalized=np.flatnonzero([True, False]))),
    ("mapping from names", lambda: fit(groups=["a"]), lambda: fit(groups={"x": "a"})),
    # Files
    ("sep=';'", lambda: from_file(TEXT.replace(",", ";")),
        lambda: from_file(TEXT.replace(",", ";"), sep=";")),
    ("header=None", lambda: from_file(TEXT[6:]),
        lambda: fit(pd.read_csv(StringIO(TEXT[6:]), header=None))),
    ("index_col=0", lambda: from_file(SMALL.to_csv()),
        lambda: from_file(SMALL.to_csv(), index_col=0)),
    ("skiprows=", lambda: from_file("Trial,,\n" + TEXT),
        lambda: from_file("Trial,,\n" + TEXT, skiprows=1)),
    ("index_col=False", lambda: from_file(TEXT[:6] + TEXT[6:].replace("\n", ",\n")),
        lambda: from_file(TEXT[:6] + TEXT[6:].replace("\n", ",\n"), index_col=False)),
    (".dropna(how='all')", lambda: from_file(TEXT + ",,\n"),
        lambda: by("y ~ .", pd.read_csv(StringIO(TEXT + ",,\n")).dropna(how="all"))),
    ("X[:40]", lambda: by("y ~ .", SMALL.T.assign(Total=SMALL.sum()).T),
        lambda: by("y ~ .", SMALL.T.assign(Total=SMALL.sum()).T[:40]),
        lambda: by("y ~ .", SMALL.T.assign(Total=SMALL.sum()).T[::-1])),
    # Columns
    ("rename or drop", lambda: fit(T[["x", "x"]]), lambda: fit(T[["x"]])),
    ("one value", lambda: with_w([[1, 2]] * n), lambda: with_w(k)),
    ("pd.to_numeric", lambda: with_w(k.astype(str)),
        lambda: with_w(pd.to_numeric(k.astype(str))),
        lambda: with_w(k.astype(str).astype("category"))),
    ("pd.to_numeric", lambda: fit().predict(X.astype(str)),
        lambda: fit().predict(X.astype(str).apply(pd.to_numeric))),
    ("make it the index", lambda: fit(X.assign(w=[f"P{i}" for i in T.index])),
        lambda: fit(X.set_axis([f"P{i}" for i in T.index]), y.to_numpy())),
    ("'~ . + days(day)'", lambda: fit(T[["x", "day"]]),
        lambda: fit(T[["x", "day"]], formula="~ . + days(day)")),
    ("'~ . + days(stay)'.", lambda: fit(T2[["x", "stay"]]),
        lambda: fit(T2[["x", "stay"]], formula="~ . + days(stay)")),
    ("use days()", lambda: by("y ~ year(stay)", T2), lambda: by("y ~ days(stay)", T2)),
    ("pd.to_datetime(format=", lambda: with_w(TYPED_DAYS, "y ~ days(w)"),
        lambda: with_w(pd.to_datetime(TYPED_DAYS, format="%d/%m/%Y"), "y ~ days(w)")),
    ("Make it a column", lambda: by("y ~ x.rank()").predict(T),
        lambda: with_w(T["x"].rank()).predict(T.assign(w=3))),
    # Levels
    ("unseen_levels='average'", lambda: by("y ~ g").predict(T.assign(g="e")),
        lambda: by("y ~ g", unseen_levels="average").predict(T.assign(g="e"))),
    ("dtype='Int64'", lambda: from_file(IDS, "y ~ C(g)", "drop"),
        lambda: from_file(IDS, "y ~ C(g)", "drop", dtype={"g": "Int64"}),
        lambda: from_file(IDS, "y ~ C(g)", "drop", dtype={"g": str})),
    (".astype('string')", lambda: with_w(k * 1e17, "y ~ C(w)"),
        lambda: with_w((k * 1e17).astype("string"), "y ~ C(w)")),
    ("just as the level",
        lambda: with_w(["07", "007"] * 20, "y ~ C(w)").predict(T.assign(w=7)),
        lambda: with_w(["07", "007"] * 20, "y ~ C(w)").predict(T.assign(w="07"))),
    ("take it out", lambda: by("y ~ x + (1 | day)"), lambda: by("y ~ x")),
    # Gaps
    ("missing='impute' to fill", lambda: with_w(k.mask(first)),
        lambda: with_w(k.mask(first), missing="impute"),
        lambda: with_w(k.mask(first), missing="drop")),
    ("With missing='impute' or 'drop'", lambda: fit(y=y.mask(first)),
        lambda: fit(y=y.mask(first), missing="impute"),
        lambda: fit(y=y.mask(first), missing="drop")),
    ("Fill them in", lambda: fit(weights=k.mask(first)),
        lambda: fit(weights=k.mask(first).fillna(1))),
    ("Make it a column",
        lambda: with_w(k.mask(first), "y ~ w.fillna(0)", missing="impute"),
        lambda: with_w(k.mask(first).fillna(0), missing="impute")),
    ("'w' has only missing values. Drop it.", lambda: with_w(np.nan), fit),
    ("'w' has only missing values. Drop it.", lambda: with_w(np.nan, missing="impute"),
        fit),
    ("have most: 'w'", lambda: with_w(np.nan, missing="drop"),
        lambda: fit(missing="drop")),
    ("check how it was read", lambda: fit(y=y * np.nan), fit),
    ("check how it was read", lambda: with_w(np.nan, "log(w) ~ x"), fit),
    ("Check how they were read", lambda: with_w(np.nan, "w ~ x", missing="drop"), fit),
    ("Correct or drop those rows", lambda: counts(offset=EXPOSURE["log_e"]),
        lambda: counts(k[1:], X[1:], offset=EXPOSURE["log_e"][1:])),
    ("Correct or drop those rows",
        lambda: counts(k, EXPOSURE, formula="~ x + offset(log_e)", missing="drop"),
        lambda: counts(k[1:], EXPOSURE[1:], formula="~ x + offset(log_e)")),
    ("drop those rows", lambda: counts(k, EXPOSURE, formula="~ x + offset(log(e))"),
        lambda: counts(k[1:], EXPOSURE[1:], formula="~ x + offset(log(e))")),
    # Outcomes
    ("omit y", lambda: fit(T, -y, formula="y ~ x"), lambda: by("y ~ x")),
    ("begin the formula with '~'", lambda: one_against_rest("g ~ x"),
        lambda: one_against_rest("~ x")),
    ("OneVsRestClassifier", lambda: classes(T["g"]), lambda: one_against_rest("~ x"),
        lambda: classes(T["g"] < "c")),
    ("use one", lambda: classes(pd.Series(["a", 1] * 20)),
        lambda: classes(["a", "1"] * 20)),
    ("Use a regressor", lambda: classes(y), fit),
    ("cbind(k, n - k)", lambda: classes(SHARE, weights=np.full(n, 5)),
        lambda: quick(BNPLassoClassifier, formula="cbind(k, n - k) ~ x").fit(
            T.assign(k=np.round(5 * SHARE), n=5))),
    ("make them NaN and use missing='drop'", lambda: counts(k.mask(first, -99)),
        lambda: counts(k.mask(first), missing="drop")),
    ("log of the exposure as an offset", lambda: counts(k / T["time"]),
        lambda: counts(offset=np.log(T["time"]))),
    ("needs BNPLassoSurvival", lambda: by("Surv(time, event) ~ x", T2),
        lambda: surv("time, event")),
    ("np.column_stack([time, event])",
        lambda: fit(y=[T["time"], T2["event"]], estimator=BNPLassoSurvival),
        lambda: fit(y=np.column_stack([T["time"], T2["event"]]),
                    estimator=BNPLassoSurvival)),
    ("the time comes first", lambda: times(T2["event"], T["time"]),
        lambda: times(T["time"], T2["event"])),
    ("Surv(time, status == 2)", lambda: surv("time, status"),
        lambda: surv("time, status == 2")),
    ("check the code", lambda: surv("time, status == 3"),
        lambda: surv("time, status == 2")),
    ("a small time", lambda: times(T["time"].mask(T.index == 1, 0), T2["event"]),
        lambda: times(T["time"].mask(T.index == 1, 0.05), T2["event"])),
    ("Surv(days(stay), event)", lambda: surv("stay, event"),
        lambda: surv("days(stay), event")),
    ("Surv(days(end - start), event)", lambda: surv("end - day, event"),
        lambda: surv("days(end - day), event")),
    ("np.timedelta64(1, 'D')", lambda: times(T2["stay"], T2["event"]),
        lambda: times(T2["stay"] / DAY, T2["event"])),
]
# fmt: on


@pytest.mark.parametrize("case", CASES, ids=[case[0] for case in CASES])
def test_the_advice_leads_to_a_fit(case):
    advice, mistake, *remedies = case
    with pytest.raises((ValueError, TypeError), match=re.escape(advice)):
        mistake()
    for remedy in remedies:
        remedy()


@pytest.mark.parametrize(
    "mistake, advice",
    [
        (lambda: counts(offset=EXPOSURE["log_e"]), "'drop'"),
        (lambda: with_w(EXPOSURE["log_e"]), "'drop'"),
        (lambda: fit(y=EXPOSURE["log_e"]), "'drop'"),
        (lambda: with_w(np.nan), "'impute'"),
        (lambda: fit(y=y * np.nan), "'impute'"),
        (lambda: with_w(T["time"].astype(str)), "category"),
    ],
)
def test_advice_that_would_fail_is_not_given(mistake, advice):
    with pytest.raises(ValueError) as error:
        mistake()
    assert advice not in str(error.value)
