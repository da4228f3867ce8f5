import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

import nbplasso
from nbplasso import BNPLasso, normal_means
from nbplasso.core.checks import assert_mean, batch_means
from nbplasso.moves.move import Kernel
from nbplasso.moves.normal_means import (
    MeansModel,
    MeansSweep,
    means_problem,
    trade_noise,
)
from nbplasso.priors.dirichlet_prior import ClusteredRates
from tests.geweke import (
    NOISE_PRIOR,
    JointDistributionError,
    assert_joint_distribution,
    draw_response,
)
from tests.kernels import check_kernel, prior_state

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

Y = np.array([0.3, -1.1, 7.0, 0.6, -0.2, 2.5, -0.9, -12.0])
QUICK = BNPLasso(n_chains=2, n_draws=100, n_warmup=50, n_jobs=1, random_state=0)


PRIOR, X = ClusteredRates([1.5, 3.0], [0.5, 0.2], [0.7, 0.3]), 1.5 * np.eye(5)


def test_sweep_keeps_the_joint_distribution():
    model = MeansModel(means_problem(np.ones(5), 1.5, NOISE_PRIOR), PRIOR)
    check_kernel(X, model, Kernel([(MeansSweep(trade_share=1), 1)]), n_chains=600)


def check_trade(prior):
    """The trade alone, in the model with β integrated out."""

    def draw_state(rng):
        return prior_state(PRIOR, means_problem(np.ones(5), 1.5, NOISE_PRIOR), rng)

    def draw_data(state, rng):
        beta = rng.laplace(0, 1 / state.rates[state.labels])
        return draw_response(X, beta, state.sigma2[0], rng)

    def step(state, y, rng):
        trade_noise(prior, means_problem(y, 1.5, NOISE_PRIOR), state, rng)

    def statistics(state, y):
        noise, rates = np.log(state.sigma2[0]), np.log(state.rates[state.labels])
        tails = np.log1p(y**2 / state.sigma2[0])
        return {
            "noise": noise,
            "rate": rates[0],
            "fit": tails @ rates,
            "both": noise * rates[0],
        }

    assert_joint_distribution(draw_state, draw_data, step, statistics)


def test_trade_keeps_the_joint_distribution():
    check_trade(PRIOR)


def test_joint_distribution_catches_a_wrong_shape_in_the_trade():
    with pytest.raises(JointDistributionError):
        check_trade(PRIOR._replace(a=PRIOR.a + 1))


@pytest.mark.parametrize("standardize", [True, False])
def test_agrees_with_a_regression_on_the_identity(standardize):
    model = BNPLasso(1, 0.01, 1, noise_prior=(3, 0.2), standardize=standardize)
    model.set_params(fit_intercept=False, n_draws=2000, n_jobs=1, random_state=0)

    def batches(fit):
        beta, sigma2 = fit.posterior_.beta, fit.posterior_.sigma2
        return batch_means(np.dstack([beta, beta**2, np.log(sigma2)]))

    ours, plain = normal_means(Y, model), model.fit(np.eye(8), Y)
    assert_mean(batches(ours) - batches(plain), 0)
    np.testing.assert_allclose(ours.posterior_.column_norms, 1)


@pytest.mark.parametrize("sigma", [None, 1.0])
def test_units_and_workers_change_nothing(sigma):
    fit = normal_means(Y, QUICK, sigma=sigma)
    threaded = BNPLasso(**QUICK.get_params() | {"n_jobs": 2})
    other = normal_means(Y * 2.0**40, threaded, sigma=sigma and 2.0**40)
    np.testing.assert_allclose(other.coef_ / 2.0**40, fit.coef_)
    assert not hasattr(QUICK, "coef_") and QUICK.fit_intercept


def test_a_known_sigma_stays_fixed_and_names_survive_saving(tmp_path):
    y = pd.Series(Y, index=[f"gène {j}" for j in range(8)])
    fit = normal_means(y, QUICK, sigma=0.7)
    np.testing.assert_allclose(fit.posterior_.sigma2, 0.49)
    assert list(fit.summary().index) == list(y.index)
    assert fit.selected_[[2, 7]].all() and not fit.selected_[[0, 4]].any()
    fit.save(tmp_path / "means.npz")
    loaded = nbplasso.load(tmp_path / "means.npz")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())


@pytest.mark.parametrize("y", [[0.0, 0.0, 0.0], [0.1]])
def test_nothing_to_find(y):
    fit = normal_means(y, QUICK, sigma=1)
    assert np.isfinite(fit.coef_).all() and not fit.selected_.any()


@pytest.mark.slow
def test_a_hundred_thousand_means_take_little_more_room_than_their_draws():
    y = np.random.default_rng(0).normal(size=100_000)
    y[:5] += 12
    model = BNPLasso(n_chains=1, n_warmup=30, n_draws=40, random_state=0)
    normal_means(Y, model, sigma=1)  # compiling is not measured
    tracemalloc.start()
    fit = normal_means(y, model, sigma=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.selected_[:5].all()
    assert peak < 3 * (fit.posterior_.beta.nbytes + fit.posterior_.prior_scale.nbytes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": 3.0}, "must be a vector"),
        ({"y": []}, "must be a vector"),
        ({"y": np.eye(3)}, r"shape is \(3, 3\)"),
        ({"y": [1, np.nan, 2]}, "missing or infinite values .* in 1 row"),
        ({"y": ["1,5", "2"]}, "Expected numbers"),
        ({"y": pd.Series([1, 2], index=["a", "a"])}, "repeats 'a'"),
        ({"y": [0, 0, 0]}, "pass sigma"),
        ({"y": [4.0]}, "pass sigma"),
        ({"sigma": 0}, "sigma must be a positive number"),
        ({"sigma": 1, "model": BNPLasso(noise_prior=(1, 1))}, "not both"),
        ({"model": BNPLasso(noise_prior=(0, 0))}, "improper"),
        ({"model": BNPLasso(alpha=-1)}, "alpha must be a positive number"),
        ({"model": BNPLasso(method="gibbs")}, "cannot use method='gibbs'"),
        ({"model": BNPLasso(unpenalized=[0])}, "cannot use unpenalized"),
        ({"model": BNPLasso(formula="y ~ a")}, "cannot use formula"),
        ({"model": BNPLasso(noise_df=4)}, "cannot use noise_df"),
        ({"model": BNPLasso}, "must be a regressor"),
        ({"model": Lasso()}, "must be a regressor"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        normal_means(**{"y": Y} | arguments)
