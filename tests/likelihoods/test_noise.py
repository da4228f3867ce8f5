"""What users get from noise="auto"."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import nbplasso
from nbplasso import BNPLasso, BNPLassoCounts, BNPLassoSurvival, plots
from nbplasso.core.checks import assert_mean
from tests.fitting import SHORT_CHAINS, assert_same_draws, numbers, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)


def short(estimator=BNPLasso, **settings):
    return quick(estimator, **{"thin": 1, "n_draws": 150} | settings)


def uneven(n=400, seed=0):
    """Skewed noise, four times as large in the level c; only x moves the mean."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice([*"abc"], n)})
    noise = (1 + 3 * (table.g == "c")) * (rng.exponential(size=n) - 1)
    return table.assign(y=5 + table.x + noise)


@pytest.fixture(scope="module")
def fitted():
    return short(formula="y ~ x + g").fit(uneven())


def test_clean_data_get_the_papers_model_to_the_last_draw():
    auto, constant = (short(noise=k).fit(*numbers()) for k in ("auto", "constant"))
    assert_same_draws(auto, constant)
    assert "Noise:" not in str(auto.report())


@pytest.mark.parametrize(
    "settings",
    [
        {"noise": "constant"},
        {"noise_df": 4},
        {"method": "gibbs"},
        {"method": "variational"},
    ],
    ids=str,
)
def test_other_choices_are_left_alone(settings):
    model = short(formula="y ~ x + g", n_draws=20, **settings).fit(uneven())
    assert model.posterior_.noise is None


def test_sums_means_and_tied_responses_keep_constant_noise():
    X, y = numbers(200)
    y[0] = 500
    sums = X.T @ X, X.T @ y, y @ y, 200
    for model in [
        short(fit_intercept=False).fit_cross_products(*sums),
        nbplasso.normal_means(y, short()),
        short().fit(X, np.maximum(y, 0)),
    ]:
        assert model.posterior_.noise is None


def test_an_unknown_choice_is_named():
    with pytest.raises(ValueError, match=r"noise.*'auto'"):
        short(noise="robust").fit(*numbers())


def test_the_report_names_the_noisy_level(fitted):
    assert "grows with 'g[c]'" in " ".join(str(fitted.report()).split())


def test_predictions_are_means_and_intervals_follow_the_noise(fitted):
    table, new = uneven(), uneven(1500, seed=1)
    assert np.allclose(
        fitted.predict(table)[table.g == "a"],
        fitted.intercept_ + fitted.coef_[0] * table.x[table.g == "a"],
    )
    low, high = fitted.predict_interval(new, 0.8).T
    for level in "abc":
        assert_mean((table.y - fitted.predict(table))[table.g == level].to_numpy(), 0)
        inside = ((low < new.y) & (new.y < high))[new.g == level]
        error = np.sqrt(0.8 * 0.2 * (1 / len(inside) + 3 / len(table)))
        assert abs(inside.mean() - 0.8) < 4 * error


def test_simulations_match_the_mean_and_the_spread(fitted):
    rows = pd.DataFrame({"x": [0, 1], "g": ["a", "c"]})
    drawn, (mean, sd) = fitted.sample_predictive(rows, 6000), fitted.predict(rows, True)
    assert_mean(drawn, mean)
    assert_mean((drawn - mean) ** 2, sd**2)


@pytest.mark.filterwarnings("ignore:loo")
def test_it_scores_better_than_constant_noise(fitted):
    constant, new = (
        short(formula="y ~ x + g", noise="constant").fit(uneven()),
        uneven(seed=1),
    )
    assert fitted.loo().elpd > constant.loo().elpd + 40
    gains = fitted.log_predictive_density(new) - constant.log_predictive_density(new)
    assert gains.sum() > 40


def test_files_and_pickles_keep_the_noise_and_no_rows(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    rows = uneven(5)
    for copy in nbplasso.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted)):
        np.testing.assert_equal(
            copy.predict_interval(rows), fitted.predict_interval(rows)
        )
        assert not hasattr(copy, "row_weights_")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_wild_row_is_found_and_hides_nothing(form):
    X, y = numbers()
    y[7] += 1e4
    model = short().fit(form(X), y)
    assert model.row_weights_.argmin() == 7
    np.testing.assert_allclose(model.coef_, [3, -2, 0, 0, 0], atol=0.25)


def test_a_mistyped_number_is_no_effect_of_the_noisy_level():
    table = uneven()
    table.loc[7, "y"] = 1e4
    model = short(formula="y ~ x + g").fit(table)
    assert model.posterior_.noise.slopes.size
    np.testing.assert_allclose(model.coef_, [1, 0, 0], atol=1)


def test_a_curved_mean_keeps_the_coefficients_of_constant_noise():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 4, (400, 1))
    y = rng.normal(4 * np.tanh(X[:, 0]), 0.05 * np.exp(X[:, 0]))
    model = short().fit(X, y)
    assert "would predict worse" in " ".join(str(model.report()).split())
    assert abs(model.coef_[0] - np.polyfit(X[:, 0], y, 1)[0]) < 0.05
    narrow, wide = np.diff(model.predict_interval([[1.0], [4.0]]))
    assert wide > 1.5 * narrow


def test_rows_with_gaps_are_scored_and_predicted():
    table = uneven().assign(twin=lambda t: t.x + np.cos(np.arange(400)) / 2)
    table.loc[::5, "x"] = np.nan
    model = short(formula="y ~ x + twin + g", missing="impute").fit(table)
    assert model.posterior_.noise.slopes.size
    density, is_noisy = model.log_predictive_density(table)[::5], table.g[::5] == "c"
    assert -4 < density[is_noisy].mean() < density[~is_noisy].mean() - 0.5
    assert np.isfinite(model.predict_interval(table[:10])).all()


def test_a_weight_repeats_a_row():
    table, weights = uneven(200), 1 + np.arange(200) % 3
    weighted = short(formula="y ~ x + g").fit(table, sample_weight=weights)
    repeated = short(formula="y ~ x + g").fit(table.loc[table.index.repeat(weights)])
    sd = repeated.summary()["sd"].to_numpy()
    assert np.all(abs(weighted.coef_ - repeated.coef_) < sd)
    assert abs(np.log(weighted.summary()["sd"].iloc[0] / sd[0])) < 0.4


@pytest.mark.slow
def test_without_an_intercept_it_still_predicts_the_mean():
    model = short(formula="y ~ 0 + x + g").fit(table := uneven())
    assert model.posterior_.noise is not None and model.intercept_ == 0
    assert_mean((table.y - model.predict(table)).to_numpy(), 0)


@pytest.mark.slow
def test_large_tall_data_are_not_condensed_past_their_wild_rows():
    X, y = numbers(11_000, 100)
    y[:20] += 100
    model = short(n_chains=1, n_draws=20, n_warmup=20).fit(X, y)
    assert set(np.argsort(model.row_weights_)[:20]) == set(range(20))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:loo")
@pytest.mark.parametrize("outcome", ["numbers", "censored", "counts", "times"])
def test_each_outcome_answers_with_offsets_and_random_intercepts(outcome, tmp_path):
    rng, n = np.random.default_rng(0), 240
    table = pd.DataFrame({"x": rng.normal(size=n), "w": rng.normal(size=n)})
    table = table.assign(site=np.arange(n) % 8, known=rng.normal(0, 0.3, n), seen=1)
    eta = 1 + table.x / 2 + table.known + rng.normal(0, 0.3, 8)[table.site]
    y = eta + 0.3 * np.exp(table.w / 2) * rng.normal(size=n) + 6 * (table.index == 3)
    estimator, left, more, table["y"] = {
        "numbers": (BNPLasso, "y", {}, y),
        "censored": (BNPLasso, "y", {"censored_at": (0.5, None)}, y.clip(0.5)),
        "counts": (
            BNPLassoCounts,
            "y",
            {},
            rng.poisson(np.exp(eta)) + 999 * (table.index == 3),
        ),
        "times": (BNPLassoSurvival, "Surv(y, seen)", {}, np.exp(y)),
    }[outcome]
    formula = f"{left} ~ x + w + offset(known) + (1 | site)"
    model = short(estimator, formula=formula, **more).fit(table)
    assert model.row_weights_.argmin() == 3 and "Noise:" in str(model.report())
    assert bool(model.posterior_.noise.slopes.size) == (outcome != "counts")
    assert abs(model.coef_[0] - 0.5) < 4 * model.summary()["sd"].iloc[0]
    low, high = model.predict_interval(table, 0.9).T
    assert np.mean((low <= table.y) & (table.y <= high)) > 0.85
    small = model.reduce(table, size=2).predict(table)
    np.testing.assert_allclose(small, model.predict(table), rtol=0.05, atol=0.05)
    assert np.isfinite(model.loo().elpd) and model.to_arviz() is not None
    for plot in plots.predictive_check, plots.residuals, plots.traces:
        plot(model)
    if outcome == "times":
        plots.survival_curves(model, table[:2])
        survival = model.predict_survival(table[:1], [low[0], high[0]])
        np.testing.assert_allclose(survival, [[0.95, 0.05]], atol=0.02)
    model.save(tmp_path / "model")
    np.testing.assert_equal(
        nbplasso.load(tmp_path / "model").predict(table), model.predict(table)
    )
