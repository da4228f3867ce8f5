"""The variational fit where many correlated columns each have a small effect."""

import numpy as np
import pytest
from scipy import sparse

from nbplasso import BNPLasso
from nbplasso.variational import averaging


def families(n=700, p=3200, share=0.4):
    """Markers of related rows, too many to be modest; y, and what they make of it."""
    rng = np.random.default_rng(0)
    frequencies = rng.beta(1, 3, (70, p))[np.arange(n) % 70]
    X = rng.binomial(2, frequencies).astype(np.float64)
    signal = X @ rng.normal(size=p)
    signal *= share**0.5 / signal.std()
    return X, signal + rng.normal(0, (1 - share) ** 0.5, n), signal


def fit(X, y, **settings):
    model = BNPLasso(method="variational", n_draws=100, random_state=0, **settings)
    return model.fit(X, y)


def unselected_share(model, X, y, signal):
    chosen = np.c_[np.ones(len(y)), X[:, model.selected_]]
    return np.var(signal - chosen @ np.linalg.lstsq(chosen, signal)[0]) / y.var()


@pytest.mark.parametrize(
    "form", [np.asarray, pytest.param(sparse.csr_array, marks=pytest.mark.slow)]
)
def test_small_effects_are_found_in_large_data(form):
    X, y, signal = families()
    model = fit(form(X), y + 3 * X[:, 0], unpenalized=[0])
    said = model._result.remainder
    truth = unselected_share(model, X, y + 3 * X[:, 0], signal)
    assert truth / 2 < said.lower < said.upper < 1.5 * truth
    K = np.corrcoef(X - X.mean(axis=0))
    ridge = K @ np.linalg.solve(K + 1.5 * np.eye(len(y)), y)  # told the true ratio
    error = np.var(model.predict(X) - 3 * X[:, 0] - signal)
    assert error < 1.1 * np.var(ridge - signal)


@pytest.mark.filterwarnings("ignore:The selected columns")
def test_what_is_too_large_for_a_background_is_not_denied(monkeypatch):
    monkeypatch.setattr(averaging, "MOST_ENTRIES", 0)
    X, y, signal = families()
    with pytest.warns(UserWarning, match="cannot fit at this size"):
        model = fit(X, y)
    said = model._result.remainder
    assert said.lower < unselected_share(model, X, y, signal) < said.upper


def test_a_few_strong_effects_need_no_decomposition(monkeypatch):
    monkeypatch.delattr(averaging, "spectrum_of")
    X, y, _ = families(share=0)
    model = fit(X, y + X[:, :3] @ [1, -1, 2])
    assert model.selected_[:3].all() and model._result.remainder.upper < 0.05
