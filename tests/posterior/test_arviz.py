"""The export works with the ArviZ that is installed, of either major version."""

import sys

import arviz
import numpy as np
import pandas as pd
import pytest

from nbplasso import BNPLassoClassifier, BNPLassoSurvival
from tests.fitting import ESTIMATORS, SHORT_CHAINS, numbers, quick, response_for, table

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)


def elpd(score):
    return score.elpd_loo if arviz.__version__.startswith("0.") else score.elpd


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_arviz_agrees_with_our_figures(estimator):
    X, y = table()
    y += np.random.default_rng(1).normal(0, 2, len(y))
    model = quick(estimator, n_draws=500).fit(X, response_for(estimator, y))
    data, ours = model.to_arviz(), model.summary()
    assert list(data.posterior["predictor"].values) == list(ours.index)
    means = data.posterior["beta"].mean(["chain", "draw"])
    np.testing.assert_allclose(means, ours["mean"])
    np.testing.assert_allclose(
        arviz.rhat(data, var_names="beta")["beta"], ours["r_hat"]
    )
    np.testing.assert_allclose(arviz.ess(data, var_names="beta")["beta"], ours["ess"])
    assert len(arviz.summary(data, var_names="beta")) == len(ours)
    # The two choose the length of the smoothed tail differently.
    assert elpd(arviz.loo(data)) == pytest.approx(model.loo().elpd, abs=0.1)


def test_arviz_ranks_our_models():
    X, y = numbers()
    models = {"poor": quick().fit(X[:, 1:], y), "good": quick().fit(X, y)}
    ranking = arviz.compare({name: one.to_arviz() for name, one in models.items()})
    assert list(ranking.index) == ["good", "poor"]


def test_weighted_rows_are_repeated():
    X, y = numbers()
    weights = np.arange(len(y)) % 3
    data = quick().fit(X, y, weights).to_arviz()
    np.testing.assert_array_equal(data.observed_data["y"], np.repeat(y, weights))
    model = quick().fit(X, y, weights / 2)
    with pytest.raises(ValueError, match="log_likelihood=False"):
        model.to_arviz()
    assert "beta" in model.to_arviz(log_likelihood=False).posterior


def test_without_arviz_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ModuleNotFoundError, match="pip install arviz"):
        quick().fit(*numbers()).to_arviz()


def test_times_classes_and_levels_leave_as_they_came():
    rng, sites = np.random.default_rng(0), ["east", "north", "west"]
    rows = pd.DataFrame({"x": rng.normal(size=60), "time": rng.lognormal(size=60)})
    rows = rows.assign(site=sites * 20, ward=[7, 9] * 30, seen=np.arange(60) % 4 > 0)
    formula = "Surv(time, seen) ~ x + (1 | site/ward)"
    model = quick(BNPLassoSurvival, formula=formula).fit(rows)
    data = model.to_arviz()
    assert data.observed_data["y"].values.tolist() == rows.time.tolist()
    assert data.observed_data["event"].values.tolist() == rows.seen.tolist()
    means = model.random_effects()["mean"]
    for group, level in [("site", "north"), ("site:ward", "west:9")]:
        draws = data.posterior[f"effect[{group}]"].sel({f"{group}_level": level})
        assert float(draws.mean()) == pytest.approx(means[group, level])

    labels = np.where(rows.seen, "sick", "well")
    data = quick(BNPLassoClassifier).fit(rows[["x"]], labels).to_arviz()
    assert data.observed_data["y"].values.tolist() == labels.tolist()
