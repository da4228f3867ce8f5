"""The rival priors' sweeps, against the joint distribution and exact posteriors."""

import numpy as np
import pytest
from sklearn.base import clone

from nbplasso import BayesianAdaptiveLasso, BayesianLasso, Horseshoe, SpikeSlabLasso
from nbplasso.datasets import simulate
from tests.exact_posteriors import DATA, assert_draws_match
from tests.geweke import (
    DESIGN,
    NOISE_PRIOR,
    WIDE_DESIGN,
    JointDistributionError,
)
from tests.kernels import blank_model, check_kernel, kernel_of

MODELS = [
    BayesianLasso(a=1.5, b=0.7),
    BayesianAdaptiveLasso(a=1.5, b=0.4),
    SpikeSlabLasso(spike_rate=8.0, slab_rate=0.6, slab_count=1.5, spike_count=2.5),
    Horseshoe(global_scale=0.4),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda m: type(m).__name__)


def check_sweep(model, X, sampled=None, moves=("sweep",)):
    """Geweke's test of ``model``, or of ``sampled`` on draws from its prior."""
    blank = blank_model(X, (sampled or model)._prior(1.0, 1))
    kernel = kernel_of(blank, **dict.fromkeys(moves, 1))
    check_kernel(X, blank, kernel, true_prior=model._prior(1.0, 1))


@each_model
@pytest.mark.parametrize("X", [DESIGN, WIDE_DESIGN], ids=["tall", "wide"])
@pytest.mark.slow
def test_sweep_keeps_the_joint_distribution(model, X):
    check_sweep(model, X)


@each_model
@pytest.mark.slow
def test_moves_for_correlated_columns_keep_the_joint_distribution(model):
    check_sweep(model, DESIGN, moves=["swap", "integrated"])


@pytest.mark.parametrize(
    ("model", "name"),
    list(zip(MODELS, ["a", "a", "slab_count", "global_scale"], strict=True)),
)
@pytest.mark.slow
def test_joint_distribution_catches_a_prior_that_is_off_by_one(model, name):
    wrong = clone(model).set_params(**{name: getattr(model, name) + 1})
    with pytest.raises(JointDistributionError):
        check_sweep(model, DESIGN, sampled=wrong)


@each_model
def test_exact_posterior(model):
    settings = {"noise_prior": NOISE_PRIOR, "standardize": False, "n_draws": 20_000}
    fitted = clone(model).set_params(**settings, thin=1, random_state=0).fit(*DATA)
    assert_draws_match(fitted.posterior_, model._prior(1.0, 1), resolution=0.15)


@each_model
def test_each_prior_argument_is_checked(model):
    for name in model.get_params().keys() & set(model._prior(1.0, 1)._fields):
        with pytest.raises(ValueError, match=f"^{name} must be a positive number"):
            clone(model).set_params(**{name: 0}).fit(DESIGN, np.arange(5))
    with pytest.raises(ValueError, match="method must be 'collapsed'"):
        clone(model).set_params(method="gibbs").fit(DESIGN, np.arange(5))


def test_a_spike_wider_than_the_slab_is_refused():
    with pytest.raises(ValueError, match="spike_rate must exceed slab_rate"):
        SpikeSlabLasso(spike_rate=0.01).fit(DESIGN, np.arange(5))


@each_model
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_defaults_survive_noise_a_perfect_fit_and_one_column(model):
    X, noise, *_ = simulate(40, 10, coef=[], random_state=0)
    default = type(model)(n_draws=300, thin=1, random_state=0)
    assert not default.fit(X, noise).select("interval").any()
    exact = default.fit(X, 3 * X[:, 1])
    np.testing.assert_allclose(exact.coef_, 3 * np.eye(10)[1], atol=1e-4)
    assert np.isfinite(exact.summary().to_numpy(dtype=float)).all()
    assert default.fit(X[:, :1], 5 * X[:, 0] + noise).selected_.all()
