"""Censored times and responses have the posterior that they should."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

from nbplasso import BNPLasso, BNPLassoSurvival, Horseshoe, compare
from nbplasso.core.checks import allowed_errors, assert_chain_mean, assert_mean
from tests.fitting import SHORT_CHAINS, assert_same_draws, assert_same_posterior, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)


def times(n=120, censored=0.4, seed=0):
    """The first column multiplies the time by e, and the second by 1/e."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 4))
    true, limit = rng.lognormal([5 + X[:, 0] - X[:, 1], np.zeros(n)], 0.5)
    limit *= np.quantile(true / limit, 1 - censored)
    return X, np.minimum(true, limit), true <= limit


def test_flat_coefficients_with_weights_and_an_offset_match_a_grid():
    (X, time, event), weights = times(24), np.resize([1, 3, 2], 24)
    x, offset = X[:, 0], -X[:, 1]
    model = quick(BNPLassoSurvival, unpenalized=[0], n_draws=4000)
    draws = model.fit(X[:, :1], np.c_[time, event], weights, offset=offset).posterior_

    left = np.repeat(np.log(time) - offset, weights)
    seen = np.repeat(event, weights)
    alone = stats.norm.fit(stats.CensoredData(left[seen], right=left[~seen]))[1]
    slope, level, log_sigma = grid = np.mgrid[0:2:45j, 4:6.2:45j, -1.8:0.6:45j]
    eta = slope[..., None] * x + level[..., None] + offset
    model_of = stats.lognorm(np.exp(log_sigma)[..., None], scale=np.exp(eta))
    each = np.where(event, model_of.logpdf(time), model_of.logsf(time))
    ratio = np.exp(2 * log_sigma) / alone**2
    exact = softmax(
        each @ weights + np.log(stats.gamma.pdf(ratio, 2, scale=0.5) * ratio)
    )
    found = np.dstack([draws.beta, draws.intercept, np.log(draws.sigma2) / 2])
    mean = np.sum(exact * grid, axis=(1, 2, 3))
    assert_chain_mean(found, mean)
    gaps = grid - mean[:, None, None, None]
    assert_chain_mean((found - mean) ** 2, np.sum(exact * gaps**2, axis=(1, 2, 3)))


@pytest.mark.filterwarnings("error")
def test_default_fit_converges_with_four_fifths_censored():
    X, time, event = times(250, censored=0.8)
    model = BNPLassoSurvival(random_state=0).fit(X, np.c_[time, event])
    table = model.summary()
    assert np.all(
        abs(table["mean"] - [1, -1, 0, 0]) < allowed_errors(4000, 4) * table["sd"]
    )
    np.testing.assert_allclose(table["time_ratio"], np.exp(model.coef_))
    assert model.thin_ <= 4


def test_every_form_of_y_gives_the_same_fit():
    X, time, event = times()
    table = pd.DataFrame(X, columns=list("abcd"))
    first = quick(BNPLassoSurvival).fit(table, np.c_[time, event])
    for y in [
        np.rec.fromarrays([event, time], names=["status", "days"]),
        np.rec.fromarrays([time, event], names=["days", "status"]),
        np.rec.fromarrays([1 * event, time]),
        pd.DataFrame({"time": time, "event": event}),
        list(zip(time, event, strict=True)),
    ]:
        assert_same_draws(first, model := quick(BNPLassoSurvival).fit(table, y))
        assert model.score(table, y) == first.score(table, np.c_[time, event]) > 0.8
    whole = table.assign(time=time, status=event + 1)
    model = quick(BNPLassoSurvival, formula="Surv(time, status == 2) ~ .").fit(whole)
    assert_same_draws(first, model)
    np.testing.assert_allclose(model.predict(table), first.predict(table))
    assert model.score(whole) == first.score(table, np.c_[time, event])


def test_the_unit_of_time_changes_only_the_intercept():
    X, time, event = times()
    days, years = (
        quick(BNPLassoSurvival, n_draws=2000, random_state=unit).fit(
            X, np.c_[time / unit, event]
        )
        for unit in (1, 365)
    )
    years.posterior_.intercept[:] += np.log(365)
    assert_same_posterior(days, years)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t, e: (t, e + 1), "coded 1, 2"),
        (lambda t, e: (t, e * (1 + (t > np.median(t)))), "coded 0, 1, 2"),
        (lambda t, e: (e, t), "swapped"),
        (lambda t, e: (e + 1, t), "swapped"),
        (lambda t, e: (t - t.min(), e), "time is 0 or negative in 1 of"),
        (lambda t, e: (t, np.where(e, "dead", "alive")), "event column"),
        (lambda t, e: (t, 0 * e), "Every time is censored"),
        (lambda t, e: (np.r_[np.nan, t[1:]], e), "missing"),
    ],
)
@pytest.mark.parametrize("formula", [None, "Surv(time, event) ~ x"])
def test_bad_times_are_refused(spoil, cause, formula):
    X, *good = times()
    y = pd.DataFrame(dict(zip(["time", "event"], spoil(*good), strict=True)))
    given = (y.assign(x=X[:, 0]),) if formula else (X, y)
    with pytest.raises(ValueError, match=f"{cause}|convert string"):
        BNPLassoSurvival(formula=formula).fit(*given)


def test_likely_slips_are_named():
    X, time, event = times()
    table = pd.DataFrame({"x": X[:, 0], "time": time, "event": event})
    with pytest.warns(UserWarning, match="no event column"):
        quick(BNPLassoSurvival).fit(X, time)
    with pytest.warns(UserWarning, match="'event' seems to be a copy"):
        quick(BNPLassoSurvival).fit(table[["x", "event"]], table[["time", "event"]])
    with pytest.raises(ValueError, match="needs BNPLassoSurvival"):
        BNPLasso(formula="Surv(time, event) ~ x").fit(table)
    with pytest.raises(ValueError, match="column_stack"):
        BNPLassoSurvival().fit(X, (time, event))
    with pytest.raises(ValueError, match="Divide a duration"):
        BNPLassoSurvival().fit(X, table[["time", "event"]].astype({"time": "m8[s]"}))
    with pytest.raises(ValueError, match="whole number"):
        BNPLassoSurvival(weighting="relative").fit(X, table[["time", "event"]], time)


def test_a_row_that_lacks_its_time_or_event_can_be_dropped():
    X, time, event = times()
    y = np.c_[time, event]
    y[0, 0] = y[1, 1] = np.nan
    with pytest.warns(UserWarning, match="2 of the 120 rows"):
        model = quick(BNPLassoSurvival, missing="drop").fit(X, y)
    assert_same_draws(model, plain := quick(BNPLassoSurvival).fit(X[2:], y[2:]))
    assert model.score(X, y) == plain.score(X[2:], y[2:])


def tobit(n=400):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    return X, np.clip(1000 * (2 * X[:, 0] + rng.normal(size=n)), 0, 2500)


@pytest.mark.parametrize(
    "estimator", [BNPLasso, pytest.param(Horseshoe, marks=pytest.mark.slow)]
)
def test_limits_give_the_uncensored_effect_and_censored_predictions(estimator):
    X, y = tobit()
    model = quick(estimator, censored_at=(0, 2500), n_draws=1000).fit(X, y)
    sd = model.posterior_.beta[..., 0].std()
    assert abs(model.coef_[0] - 2000) < allowed_errors(2000) * sd < 1000
    new = np.outer([-0.3, 0.5, 1.5], [1, 0, 0])
    draws, (mean, sd) = model.sample_predictive(new), model.predict(new, True)
    assert draws.min() == 0 == model.predict_interval(X).min()
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, sd**2)
    assert "censored at 0 and 2500" in " ".join(str(model.report()).split())
    with pytest.raises(ValueError, match="same censored_at"):
        compare([model, quick().fit(X, y)])


@pytest.mark.parametrize(
    "settings",
    [
        {"censored_at": 0},
        {"censored_at": (3, 1)},
        {"censored_at": (np.nan, None)},
        {"noise_df": 4},
        {"method": "gibbs"},
        {"method": "variational"},
        {"noise_prior": (0, 0)},
    ],
)
def test_unsupported_limits_say_so(settings):
    with pytest.raises((ValueError, TypeError), match="censored_at"):
        BNPLasso(**{"censored_at": (0, None)} | settings).fit(*tobit())
