"""Shrinkage must not confound: the directions, and the fits that use them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import nbplasso
from nbplasso import (
    BNPLasso,
    BNPLassoClassifier,
    BNPLassoCounts,
    BNPLassoOrdinal,
    BNPLassoSurvival,
    Horseshoe,
)
from nbplasso.confounding import directions, first_stage
from nbplasso.confounding.first_stage import first_stages
from nbplasso.core.regression import plain_data, regression_of
from tests.fitting import SHORT_CHAINS, assert_same_draws, quick
from tests.inputs.test_tables import public_table

pytestmark = pytest.mark.filterwarnings("error", SHORT_CHAINS, "ignore:.*cannot tell")
BRIEF = {"n_chains": 1, "n_draws": 150, "n_warmup": 50, "thin": 1}


def confounded(seed=0, n=300, p=60, k=20, each=0.35):
    """A treatment and then p columns, of which the first k move it; and their sum."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p + 1))
    X[:, 0] += each * (cause := X[:, 1 : k + 1].sum(axis=1))
    return X, cause, rng


def found_for(X, q=1, weights=None):
    data = plain_data(X, np.zeros(X.shape[0]), weights)
    return first_stages(regression_of(data, np.arange(X.shape[1]) < q))


def cosine(a, b):
    return a @ b / np.linalg.norm(a) / np.linalg.norm(b)


def covers(model, truth, j=0):
    low, high = np.quantile(model.posterior_.beta[..., j], [0.025, 0.975])
    return low < truth < high


def assert_covers(hits, rate=0.9):
    assert sum(hits) >= stats.binom.ppf(0.001, len(hits), rate)


# The first stage


@pytest.mark.parametrize("p", [30, 300])
def test_noise_seldom_gets_a_direction(p):
    rng = np.random.default_rng(0)
    weights = rng.lognormal(size=80)
    weights *= weights.sum() / (weights @ weights) if p < 80 else 1
    given = [rng.normal(size=(80, p)) for _ in range(60)]
    count = sum(len(found_for(X, 3, weights).targets) > 0 for X in given)
    assert count <= stats.binom.ppf(0.999, 60, 0.03)


@pytest.mark.parametrize("p", [40, 600])
def test_exact_functions_of_the_columns_get_none(p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, p)) + rng.normal(size=(120, 2)) @ rng.normal(size=(2, p))
    components = np.linalg.svd(X - X.mean(axis=0))[0][:, :10].round(5)
    assert not len(found_for(np.c_[components, X], 10).targets)
    for _ in range(10):
        X = rng.normal(size=(120, p))
        assert not len(found_for(np.c_[X[:, 3] - X[:, 7], X]).targets)


@pytest.mark.parametrize("p", [30, 250])
def test_a_direction_does_not_depend_on_form_or_units(p):
    X = confounded(n=120, p=p, k=4, each=1)[0]
    X[np.abs(X) < 0.3] = 0
    (plain,), units = found_for(X).weights, np.geomspace(1e-3, 1e3, p + 1)
    for form in sparse.csr_array(X), X.astype(np.float32), X[::-1] + 50:
        assert_allclose(found_for(form).weights[0], plain, atol=1e-4)
    rescaled = found_for(X * units).weights[0] * units / units[0]
    assert_allclose(rescaled, plain, atol=1e-6)


def test_weights_count_as_repeated_rows():
    X, _, rng = confounded(n=100, p=20, k=8)
    counts = rng.integers(1, 4, 100)
    (weighted,) = found_for(X, 1, 1.0 * counts).weights
    assert_allclose(weighted, found_for(X.repeat(counts, 0)).weights[0], atol=1e-8)


def test_a_direction_is_adjusted_for_the_other_flat_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 12))
    X[:, 0] += 3 * X[:, 1] + X[:, 5]
    X[:, 11] = X[:, 1]  # a penalized copy of a flat column takes no part
    found = found_for(X, 2)
    assert cosine(found.weights[found.targets == 0][0], np.eye(12)[5]) > 0.95


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_sample_of_rows_finds_the_direction_for_all(monkeypatch, form):
    X = confounded(n=560, p=300, k=150, each=0.2)[0]
    X[:, 0] += 2 * X[:, 200]
    (whole,) = found_for(X).weights
    monkeypatch.setattr(first_stage, "LARGEST", 290)
    (sampled,) = found_for(form(X)).weights
    assert not np.allclose(sampled, whole) and cosine(sampled, whole) > 0.98


def test_levels_that_the_same_columns_predict_share_directions():
    rng, level = np.random.default_rng(0), np.arange(1000) % 50
    X = rng.normal(size=(1000, 40))
    X[:, :3] += rng.normal(size=(50, 3))[level]
    assert 3 <= len(found_for(np.c_[np.eye(50)[level, 1:], X], 49).targets) <= 8


def test_treatments_with_the_same_causes_get_one_direction():
    X, cause, rng = confounded()
    (found,) = found_for(np.c_[rng.normal(0.35 * cause, size=(7, 300)).T, X], 8).weights
    assert abs(cosine(found[8:], 1.0 * (np.arange(60) < 20))) > 0.9


def test_there_is_at_most_a_direction_for_ten_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 12))
    flat = 5 * X + rng.normal(size=X.shape)
    assert len(found_for(np.c_[flat, X], 12).targets) == 5


def test_a_mapped_matrix_is_widened_on_disk(tmp_path):
    np.save(tmp_path / "X.npy", confounded()[0].astype(np.float32))
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    regression = regression_of(plain_data(X, np.zeros(300)), np.arange(61) < 1)
    adjusted = directions.adjust(regression, np.full(61, -1), np.arange(0), id)
    wider = adjusted.regression.data.X
    assert isinstance(wider, np.memmap) and wider.dtype == np.float32
    assert_array_equal(wider[:, :-1], X)


# Unpenalized columns


@pytest.mark.parametrize(
    "shape", [(300, 60, 20, 0.35), (120, 200, 4, 0.7)], ids=["tall", "wide"]
)
def test_a_treatments_interval_covers(shape):
    hits = []
    for seed in range(10):
        X, cause, rng = confounded(seed, *shape)
        y = 0.3 * shape[3] * cause + rng.normal(size=len(X))
        hits.append(covers(quick(unpenalized=[0], **BRIEF).fit(X, y), 0))
    assert_covers(hits)


OUTCOMES = {
    "student": (BNPLasso, {"noise_df": 4}, lambda e, r: e + r.standard_t(4, len(e))),
    "classes": (BNPLassoClassifier, {}, lambda e, r: r.logistic(2 * e) > 0),
    "counts": (BNPLassoCounts, {}, lambda e, r: r.poisson(np.exp(e))),
    "ratings": (
        BNPLassoOrdinal,
        {},
        lambda e, r: np.digitize(r.logistic(2 * e), [-1, 0, 1]),
    ),
    "times": (
        BNPLassoSurvival,
        {},
        lambda e, r: np.c_[np.minimum(t := r.lognormal(e), 3), t < 3],
    ),
    "horseshoe": (Horseshoe, {}, lambda e, r: r.normal(e)),
    "gibbs": (BNPLasso, {"method": "gibbs"}, lambda e, r: r.normal(e)),
    "variational": (BNPLasso, {"method": "variational"}, lambda e, r: r.normal(e)),
}


@pytest.mark.slow
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_it_covers_for_every_outcome_and_method(outcome):
    (estimator, settings, draw), hits = OUTCOMES[outcome], []
    for seed in range(10):
        X, cause, rng = confounded(seed)
        model = quick(estimator, unpenalized=[0], **BRIEF | settings)
        hits.append(covers(model.fit(X, draw(0.08 * cause, rng)), 0))
    assert_covers(hits)


def test_a_fit_that_needs_no_direction_is_unchanged(monkeypatch):
    X, cause, rng = confounded(each=0)
    X[:, 1] = X[:, 2:].sum(axis=1)
    y = cause + rng.normal(size=300)
    first = quick(unpenalized=[0, 1], **BRIEF).fit(X, y)
    monkeypatch.setattr(directions, "adjust", lambda *_: None)
    assert_same_draws(first, quick(unpenalized=[0, 1], **BRIEF).fit(X, y))


def test_sums_give_the_posterior_of_the_rows():
    X, cause, rng = confounded()
    y = 0.08 * cause + rng.normal(size=300)
    rows = quick(unpenalized=[0]).fit(X, y)
    sums = quick(unpenalized=[0]).fit_cross_products(
        X.T @ X, X.T @ y, y @ y, 300, x_mean=X.mean(axis=0), y_mean=y.mean()
    )
    assert_allclose(sums.posterior_.diffuse[1], rows.posterior_.diffuse[1], atol=1e-6)
    assert abs(sums.coef_[0] - rows.coef_[0]) < rows.posterior_.beta[..., 0].std() / 2


def test_a_lone_confounder_is_not_shrunk():
    X, cause, rng = confounded(p=60, k=1, each=2)
    X[:, 2:] -= X[:, :2] @ np.linalg.lstsq(X[:, :2], X[:, 2:])[0]  # not even by chance
    y = 0.1 * cause + rng.normal(size=300)
    model = quick(unpenalized=[0]).fit(X, y)
    assert np.count_nonzero(found_for(X).weights) == 1
    errors = np.sqrt(np.diag(np.linalg.inv(X[:, :2].T @ X[:, :2])))
    assert_allclose(model.posterior_.beta[..., :2].std(axis=(0, 1)), errors, rtol=0.2)


def test_a_direction_that_separates_the_classes_is_shrunk():
    X, cause, _ = confounded(n=100, p=5, k=1, each=2)
    model = quick(BNPLassoClassifier, unpenalized=[0], **BRIEF).fit(X, cause > 0)
    assert model.selected_[1] and np.abs(model.coef_).max() < 100


@pytest.fixture(scope="module")
def adjusted_fit():
    """The response follows the direction, in which 40 idle columns have shares."""
    X, cause, rng = confounded()
    y = 5 + 0.15 * cause + rng.normal(size=300)
    return quick(unpenalized=[0]).fit(X + 3, y), X + 3, y


def test_a_diffuse_share_selects_no_column(adjusted_fit):
    model = adjusted_fit[0]
    idle = model.summary().iloc[21:]
    assert np.mean((idle["lower"] < 0) & (0 < idle["upper"])) > 0.9
    rules = (model.select(rule) for rule in ["neighborhood", "interval", "fdr"])
    for chosen in [model.selected_, model.terms()["selected"], *rules]:
        assert chosen[21:].sum() <= 3 and chosen[1:21].sum() >= 12
    assert_allclose(model.coef_, model.posterior_.beta.mean(axis=(0, 1)))


def test_an_adjusted_fit_predicts_and_is_saved(adjusted_fit, tmp_path):
    model, X, y = adjusted_fit
    assert_allclose(model.predict(X), X @ model.coef_ + model.intercept_)
    assert abs(np.mean(y - model.predict(X))) < 0.02
    assert model.reduce(X).selected_[0]
    model.save(tmp_path / "model.nbplasso")
    loaded = nbplasso.load(tmp_path / "model.nbplasso")
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())


# Numbers beside factors


def panel(seed, within, between):
    rng, shop = np.random.default_rng(seed), np.repeat(range(25), 6)
    level = rng.normal(size=25)[shop]
    price = level + 0.15 * rng.normal(size=150)
    y = within * (price - level) + between * level + 0.15 * rng.normal(size=150)
    coin = rng.choice([*"abcd"], 150)
    return pd.DataFrame({"y": y, "price": price, "shop": shop, "coin": coin})


@pytest.mark.parametrize(
    ("within", "between", "unpenalized"),
    [(-0.6, 0.4, None), (-0.4, 0, None), (0, 0.4, None), (-0.2, 0.2, ["price"])],
)
def test_a_number_keeps_its_slope_within_levels(within, between, unpenalized):
    model = quick(
        formula="y ~ price + C(shop) + coin", unpenalized=unpenalized, **BRIEF
    )
    fits = (model.fit(panel(seed, within, between)) for seed in range(8))
    assert_covers([covers(fit, within) for fit in fits])


def test_random_intercepts_get_no_direction():
    model = quick(formula="y ~ price + coin + (1 | shop)", **BRIEF)
    assert model.fit(panel(0, 0, 0.4)).coef_[0] > 0.25  # between levels, as in lme4


@pytest.mark.parametrize(
    "others", ["state", pytest.param("unemp + C(year) + state", marks=pytest.mark.slow)]
)
def test_the_beer_tax_holds_least_squares(others):
    from formulaic import model_matrix

    roads = public_table("fatalities").eval("rate = fatal / pop * 1e4")
    y, X = model_matrix(formula := f"rate ~ beertax + {others}", roads)
    assert covers(quick(formula=formula).fit(roads), np.linalg.lstsq(X, y)[0][1, 0])
