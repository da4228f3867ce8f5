"""What a fit calls selected is seldom noise, and no clear effect is lost in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats

from nbplasso import (
    BayesianLasso,
    BNPLasso,
    BNPLassoClassifier,
    BNPLassoCounts,
    BNPLassoOrdinal,
    BNPLassoSurvival,
    load,
    normal_means,
)
from nbplasso.core.checks import FALSE_ALARM
from tests.fitting import SHORT_CHAINS, assert_same_draws, numbers, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
RULES = ["sign", "interval", "fdr", "neighborhood", ("fdr", 0.3), ["sign", 0.999]]


def words(model):
    return " ".join(str(model.report()).split())


def assert_seldom(selected):
    assert stats.binom.sf(np.sum(selected) - 1, np.size(selected), 0.08) > FALSE_ALARM


def graded(seed=0):
    """Effects that run from clear to none, so that every rule stops elsewhere."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(200, 30))
    return X, X @ np.linspace(0.5, 0, 30) + rng.normal(size=200)


def test_the_rule_is_behind_all_that_is_called_selected(tmp_path):
    X, y = graded()
    default, counts = quick(thin=1).fit(X, y), set()
    for rule in RULES:
        model = quick(selection=rule, thin=1).fit(X, y)
        name, level = (rule, None) if isinstance(rule, str) else rule
        expected = default.select(name, level)
        assert_same_draws(model, default)
        model.save(tmp_path / "file")
        for each in model, load(tmp_path / "file"):
            for mask in [
                *(each.selected_, each.sparse_coef_ != 0, each.select()),
                *(each.select(name, level), each.summary().selected),
                each.terms().selected,
            ]:
                assert_array_equal(mask, expected)
            assert f"{expected.sum()} of 30 terms, by the '{name}' rule" in words(each)
        counts.add(expected.sum())
    assert len(counts) > 2


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("neighbourhood", "selection must be one of"),
        (None, "selection must be one of"),
        (("fdr", 0.95), "share of false discoveries"),
        (("sign", 0.05), "how sure a sign"),
        (("interval", 95), "between 0 and 1"),
    ],
)
def test_a_bad_rule_is_refused_before_the_data_are_read(rule, cause):
    with pytest.raises(ValueError, match=cause):
        BNPLasso(selection=rule).fit(None, None)


@pytest.mark.parametrize("estimator", [BNPLasso, BayesianLasso])
def test_idle_terms_among_many_effects_are_seldom_selected(estimator):
    found, columns = [], []
    formula = "y ~ . - u + bs(u, df=4)"
    for seed in range(30):
        rng = np.random.default_rng(seed)
        t = pd.DataFrame(rng.normal(size=(150, 16)), columns=[*"abcdefghijklmnou"])
        for name, size in {"few": 3, "many": 8, "real": 4}.items():
            t[name] = rng.choice([*"ABCDEFGH"[:size]], 150)
        mean = 0.6 * t.loc[:, :"l"].sum(axis=1) + 2 * (t.real == "A")
        model = quick(estimator, formula=formula, thin=1, n_chains=1, n_draws=500)
        model.fit(t.assign(y=rng.normal(mean)))
        found.append(model.terms().selected)
        columns.append(model.summary().selected.filter(like="many").any())
    found = pd.DataFrame(found)
    assert_seldom(found[["m", "n", "o"]].to_numpy())
    assert_seldom(found[["few", "many", "bs(u, df=4)"]].to_numpy())
    assert not (np.array(columns) & ~found["many"]).any()
    assert found[["a", "real"]].to_numpy().mean() > 0.9


OUTCOMES = {
    BNPLasso: lambda rng, eta: rng.normal(eta),
    BNPLassoClassifier: lambda rng, eta: rng.logistic(2 * eta) > 0,
    BNPLassoOrdinal: lambda rng, eta: np.digitize(rng.logistic(2 * eta), [-1, 1]),
    BNPLassoCounts: lambda rng, eta: rng.poisson(np.exp(eta)),
    BNPLassoSurvival: lambda rng, eta: np.c_[rng.lognormal(eta), rng.random(300) < 0.8],
}


def twins(estimator=BNPLasso):
    """x0 and x1 are all but the same and share an effect; x2 has one of its own."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5))
    X[:, 1] = -X[:, 0] + rng.normal(0, 1e-3, 300)
    return X, OUTCOMES[estimator](rng, 0.7 * (X[:, 0] + X[:, 2]))


def assert_twins_are_named(model):
    assert model.selected_[:3].tolist() == [False, False, True]
    assert "Shared: There is an effect in at least one of 'x0', 'x1'." in words(model)


@pytest.mark.parametrize(
    "estimator",
    [BNPLasso, *(pytest.param(e, marks=pytest.mark.slow) for e in [*OUTCOMES][1:])],
)
def test_an_effect_that_twins_share_is_reported(estimator, tmp_path):
    quick(estimator, n_draws=500).fit(*twins(estimator)).save(tmp_path / "file")
    assert_twins_are_named(load(tmp_path / "file"))


def test_so_it_is_from_cross_products_and_in_wide_data():
    X, y = twins()
    model = quick(fit_intercept=False, n_draws=500)
    assert_twins_are_named(model.fit_cross_products(X.T @ X, X.T @ y, y @ y, len(y)))
    idle = sparse.random_array((300, 600), density=0.2, rng=0).toarray()
    assert_twins_are_named(quick(n_draws=500).fit(np.c_[X, idle], y))
    assert "Shared" not in words(quick().fit(*numbers()))


def test_normal_means_and_variational_fits_take_the_rule():
    z = np.random.default_rng(0).normal(np.linspace(0, 6, 100))
    for fit in [
        lambda rule: normal_means(z, quick(selection=rule), sigma=1),
        lambda rule: quick(method="variational", selection=rule).fit(*graded()),
    ]:
        strict, lenient = fit("sign"), fit("neighborhood")
        assert_array_equal(lenient.selected_, strict.select("neighborhood"))
        assert 0 < strict.selected_.sum() < lenient.selected_.sum()


def test_credible_sets_of_counts_are_on_the_scale_of_selection():
    """That is the variance of Gaussian rows that say as much, not the dispersion."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 12))
    y = rng.poisson(np.exp(X[:, 0] + 0.1 * X[:, 1:].sum(axis=1) + 1))
    model = quick(BNPLassoCounts, n_draws=1000).fit(X, y)
    draws = model.posterior_
    effects = draws.beta * draws.column_norms / np.sqrt(draws.sigma2)[..., None]
    active = np.maximum((effects > 1).mean((0, 1)), (effects < -1).mean((0, 1)))
    for level in 0.3, 0.6, 0.9:
        sets = model.credible_sets(level, min_correlation=1)
        assert sorted(np.concatenate(sets)) == [*np.flatnonzero(active >= level)]


def test_credible_sets_weigh_rows_as_the_fit_does():
    """The twins part only in rows that count for next to nothing."""
    X, y = twins()
    X[:100, 1], weights = np.linspace(-9, 9, 100), np.r_[[1e-9] * 100, [1] * 200]
    sets = quick(n_draws=500).fit(X, y, weights).credible_sets()
    assert sorted(map(list, sets)) == [[0, 1], [2]]


def test_a_strong_factor_is_selected_however_unsure_the_noise_is():
    rng, levels = np.random.default_rng(0), np.arange(72) % 60
    y = rng.normal(0, 20, 60)[levels] + rng.normal(size=72)
    model = quick(noise="constant").fit(pd.DataFrame({"g": pd.Categorical(levels)}), y)
    assert model.terms().loc["g", "selected"]
