"""Counts, times and censored responses can do all that a regressor can."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.model_selection import cross_val_score
from sklearn.multiclass import OneVsRestClassifier

from nbplasso import (
    BNPLasso,
    BNPLassoClassifier,
    BNPLassoCounts,
    BNPLassoSurvival,
    compare,
    load,
    plots,
)
from tests.fitting import SHORT_CHAINS, assert_same_draws, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS, "ignore:loo.. is unreliable")
KINDS = {
    "counts": (BNPLassoCounts, "count", {}),
    "times": (BNPLassoSurvival, "Surv(time, event)", {}),
    "limits": (BNPLasso, "level", {"censored_at": (1, None)}),
}


def trial(n=200):
    """The dose and the arm matter, and so do the sites."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=["dose", "u", "v"])
    table["arm"], table["site"] = rng.choice(list("ABC"), n), rng.integers(8, size=n)
    eta = 1 + table["dose"] + (table["arm"] == "B") + table["site"] / 8
    noisy = eta + rng.normal(0, 0.4, n)
    table["count"], table["level"] = rng.poisson(np.exp(noisy)), noisy.clip(1)
    return table.assign(time=np.exp(noisy.clip(None, 2.5)), event=noisy < 2.5)


def model_for(kind, right, **more):
    estimator, left, settings = KINDS[kind]
    return quick(estimator, formula=f"{left} ~ {right}", **settings | more)


@pytest.fixture(scope="module", params=KINDS)
def fitted(request):
    table = trial()
    table.loc[:4, "u"] = np.nan
    model = model_for(request.param, "dose + u + v", missing="impute")
    return request.param, table, model.fit(table, sample_weight=1 + table.index % 2)


def test_selection_scores_and_the_report(fitted):
    kind, table, model = fitted
    assert model.select("fdr")[0] and list(model.credible_sets()[0]) == [0]
    assert {"counts": "dispersion", "times": "time ratios", "limits": "censored"}[
        kind
    ] in " ".join(str(model.report()).split())
    blind = model_for(kind, "v").fit(table, sample_weight=1 + table.index % 2)
    assert list(compare({"blind": blind, "full": model}).index) == ["full", "blind"]
    assert model.loo().elpd == model.loo(table).elpd
    seen = (1 + table.index % 2) @ model.log_predictive_density(table)
    assert 0 < seen - model.loo().elpd < 25


def test_the_report_counts_the_censored_rows_that_were_used(fitted):
    kind, table, _ = fitted
    used = table.index >= 20
    model = model_for(kind, "dose").fit(table, sample_weight=2 * used)
    censored = {"times": ~table["event"], "limits": table["level"] == 1}.get(kind)
    text = " ".join(str(model.report()).split())
    if censored is None:
        assert "Censored" not in text
    else:
        count = censored[used].sum()
        assert f"Censored: {count}, or {count / 180:.0%}." in text


def test_a_small_model_predicts_alike(fitted):
    _, table, model = fitted
    small = pickle.loads(pickle.dumps(model.reduce(table)))
    assert small.selected_[0] and small.size_ < 4
    every = model.reduce(table, size=4).predict(table)
    np.testing.assert_allclose(every, model.predict(table), rtol=0.1)


def test_it_is_saved_whole(fitted, tmp_path):
    _, table, model = fitted
    model.save(tmp_path / "model")
    assert_same_draws(model, again := load(tmp_path / "model"))
    np.testing.assert_array_equal(again.predict(table), model.predict(table))
    assert again.score(table) == model.score(table)
    assert str(again.report()) == str(model.report())


@pytest.mark.parametrize(
    "plot", ["predictive_check", "residuals", "traces", "coefficients", "learned_prior"]
)
def test_it_can_be_drawn(fitted, plot):
    ax = getattr(plots, plot)(fitted[2], ax=Figure().subplots())
    assert ax.has_data() and np.isfinite(ax.dataLim.get_points()).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_factors_groups_and_random_intercepts(kind, tmp_path):
    groups = {"u": "idle", "v": "idle"}
    model = model_for(kind, "dose + arm + u + v + (1 | site)", groups=groups)
    model.fit(table := trial())
    chances = model.terms()["inclusion_probability"]
    assert chances["arm"] > 0.9 and chances["idle"] < chances["dose"]
    assert np.corrcoef(model.random_effects()["mean"], range(8))[0, 1] > 0.7
    model.save(tmp_path / "model")
    new = table[:3].assign(site=99)
    np.testing.assert_array_equal(
        load(tmp_path / "model").predict(new), model.predict(new)
    )


@pytest.mark.slow
def test_large_sparse_counts(monkeypatch):
    monkeypatch.setattr("nbplasso.core.regression.SMALL", 0)
    rng = np.random.default_rng(0)
    X = sparse.random_array((200, 10), density=0.3, rng=rng)
    y = rng.poisson(3000 * np.exp(X @ np.eye(10)[0]) * rng.gamma(20, 1 / 20, 200))
    model = quick(BNPLassoCounts, n_warmup=400, n_draws=1000).fit(X, y)
    table = model.summary()
    assert abs(table["mean"].iloc[0] - 1) < 4.5 * table["sd"].iloc[0]
    assert table["ess"].iloc[0] > 200


def test_times_go_through_cross_validation():
    table = trial()
    y = np.rec.fromarrays([table["event"], table["time"]])
    scores = cross_val_score(quick(BNPLassoSurvival), table[["dose", "u"]], y, cv=2)
    assert scores.min() > 0.7


def test_the_remedy_for_three_classes_works():
    X = np.random.default_rng(0).normal(size=(90, 3))
    y = np.array(["a", "b", "c"])[X.argmax(axis=1)]
    with pytest.raises(ValueError, match=r"OneVsRestClassifier\(BNPLassoClassifier"):
        BNPLassoClassifier().fit(X, y)
    model = OneVsRestClassifier(quick(BNPLassoClassifier)).fit(X, y)
    assert model.score(X, y) > 0.8 and np.allclose(
        model.predict_proba(X).sum(axis=1), 1
    )


def test_equal_counts_over_unequal_exposures_are_fitted():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    waited = rng.gamma(10, np.exp(-X[:, 0]))
    model = quick(BNPLassoCounts, n_draws=300)
    first = model.fit(X, np.full(200, 10), offset=np.log(waited)).summary().iloc[0]
    assert abs(first["mean"] - 1) < 4 * first["sd"] < 0.3


def test_an_exposure_without_its_logarithm_warns():
    rng = np.random.default_rng(0)
    X, years = rng.normal(size=(300, 3)), rng.uniform(1, 10, 300)
    y = rng.poisson(years * np.exp(X[:, 0] / 2))
    with pytest.warns(UserWarning, match="pass its logarithm"):
        quick(BNPLassoCounts).fit(X, y, offset=years)


def test_a_limit_is_reached_in_single_precision_and_a_near_miss_warns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 3))
    y = np.maximum(X[:, 0] + rng.normal(size=300), 0.1)
    model = quick(censored_at=(0.1, None), n_draws=300)
    first = model.fit(X, y.astype(np.float32)).summary().iloc[0]
    assert abs(first["mean"] - 1) < 4 * first["sd"] < 0.45
    with pytest.warns(UserWarning, match="none is censored"):
        model.fit(X, y + 1e-4)


def test_reduce_leaves_out_the_rows_that_lack_an_offset():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=100), "years": rng.uniform(1, 3, 100)})
    table["y"] = rng.poisson(table["years"] * np.exp(table["x"]))
    table.loc[0, "years"] = np.nan
    model = quick(
        BNPLassoCounts, formula="y ~ x + offset(log(years))", missing="impute"
    )
    with pytest.warns(UserWarning, match="1 of"):
        model.fit(table)
    unlabelled = table.drop(columns="y")
    assert model.reduce(unlabelled).coef_ == model.reduce(table[1:]).coef_
