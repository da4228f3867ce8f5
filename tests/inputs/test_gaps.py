"""Filled gaps leave the coefficients unbiased, and the intervals honest."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import nbplasso
from nbplasso.core.checks import assert_mean
from nbplasso.inputs.read import Reading, read
from nbplasso.inputs.rows import read_rows
from tests.fitting import SHORT_CHAINS, quick
from tests.storage.test_privacy import values_in

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS, "ignore:.*is unreliable")


def chain(n, p=3, seed=0):
    """Columns whose neighbours correlate at 0.7."""
    X = (rng := np.random.default_rng(seed)).normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = 0.7 * X[:, j - 1] + np.sqrt(0.51) * X[:, j]
    return pd.DataFrame(X, columns=[*"abc"] if p == 3 else None), rng


def fitted(table, formula, estimator=nbplasso.BNPLasso, weights=None, **settings):
    settings |= {"formula": formula, "missing": "impute", "n_chains": 1, "thin": 1}
    return quick(estimator, **settings).fit(table, sample_weight=weights)


def assert_recovers(model, truth):
    found = model.summary().loc[[*truth]]
    assert_allclose((found["mean"] - [*truth.values()]) / found["sd"], 0, atol=4)


@pytest.fixture(scope="module")
def study():
    """Half of b is missing, mostly where a is high; the last rows are held out."""
    table, rng = chain(3000)
    table["y"] = 2 * table.b + table.c + rng.normal(0, 0.3, 3000)
    table["b"] = table.b.mask(rng.random(3000) < expit(2 * table.a))
    return fitted(table[:2000], "y ~ a + b + c"), table[:2000], table[2000:]


def test_the_neighbours_get_no_credit_and_the_noise_is_the_complete_rows(study):
    model, table, _ = study
    assert_recovers(model, {"a": 0, "b": 2, "c": 1})
    sigma = np.sqrt(model.posterior_.sigma2)
    assert abs(sigma.mean() - 0.3) < 4 * sigma.std()
    alone = fitted(table.dropna(), "y ~ a + b + c")
    assert_allclose(model.summary()["sd"]["c"], alone.summary()["sd"]["c"], rtol=0.3)


def test_intervals_cover_whichever_columns_are_missing(study):
    model, _, new = study
    for table in [new.dropna(), new[new.b.isna()], new.assign(c=np.nan)]:
        low, high = model.predict_interval(table, 0.8).T
        assert_mean((low < table.y) & (table.y < high), 0.8, 0.015)


def test_a_score_integrates_the_error_out(study):
    model, _, new = study
    mean, sd = model.predict(new, return_std=True)
    normal = -(((new.y - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))
    assert_mean(model.log_predictive_density(new) - normal, 0, 0.002)
    score = model.loo()
    assert score.p_eff < 30 and not len(score.unreliable)


def test_simulated_rows_do_not_share_their_errors(study):
    twins = pd.DataFrame({"a": [0.0, 0.0], "b": np.nan, "c": 0.0})
    drawn = study[0].sample_predictive(twins, 2000)
    assert_mean(np.prod(drawn - drawn.mean(axis=0), axis=1), 0)
    assert_allclose(drawn.std(axis=0), study[0].predict(twins, True)[1], rtol=0.25)


def test_the_filling_is_saved_and_the_rows_are_not(study, tmp_path):
    (model, table, new), path = study, tmp_path / "model"
    expected, elpd = model.predict_interval(new[:20]), model.waic().elpd
    model.save(path)
    assert not values_in(path.read_bytes() + pickle.dumps(model), table[:200])
    assert_allclose(nbplasso.load(path).predict_interval(new[:20]), expected)
    assert nbplasso.load(path).waic(table).elpd == pytest.approx(elpd)
    model.save(path, training_data=True)
    assert nbplasso.load(path).waic().elpd == pytest.approx(elpd)


@pytest.mark.slow
def test_a_curve_is_unbiased_where_gaps_follow_another_column():
    table, rng = chain(8000)
    table["y"] = table.b + table.b**2 + rng.normal(size=8000)
    table["b"] = table.b.mask(rng.random(8000) < expit(2 * table.a))
    model = fitted(table, "y ~ a + b + I(b**2) + c")
    assert_recovers(model, dict(zip(model.coef_names_, [0, 1, 1, 0], strict=False)))


def test_a_factor_fills_gaps_and_is_filled():
    table, rng = chain(3000)
    level = np.digitize(table.a + rng.normal(0, 0.3, 3000), [-0.5, 0.5])
    table["b"] += 2 * (level == 1)
    table["y"] = 2 * level + table.b * (level == 2) + table.b + rng.normal(size=3000)
    table["g"] = pd.Series(np.array([*"pqr"])[level]).mask(rng.random(3000) < 0.3)
    table["b"] = table.b.mask(rng.random(3000) < 0.3)
    model = fitted(table, "y ~ a + b * g")
    assert_recovers(model, {"a": 0, "b": 1, "g[q]": 2, "g[r]": 4, "b:g[r]": 1})


@pytest.mark.parametrize("term", ["C(k)", "g"])
def test_a_first_gap_in_a_factor_gets_its_likely_levels(term):
    table, rng = chain(400)
    k = np.digitize(table.a + rng.normal(0, 0.5, 400), [-0.5, 0.5])
    table = table.assign(k=k, g=np.array([*"pqr"])[k], y=k + rng.normal(0, 0.1, 400))
    model = fitted(table, f"y ~ a + {term}")
    mean, sd = model.predict(table.assign(k=np.nan, g=None), return_std=True)
    assert np.corrcoef(mean, table.y)[0, 1] > 0.7
    assert np.std((table.y - mean) / sd) == pytest.approx(1, abs=0.3)


def test_a_spline_takes_its_knots_from_the_known_values():
    table, rng = chain(400)
    table["b"] = table.b.mask(rng.random(400) < 0.5)
    how, known = Reading("a ~ bs(b, df=7)", missing="impute"), table.dropna()
    designs = [read(each, None, None, how).design for each in (table, known)]
    assert_allclose(*(read_rows(d, known).X[:, :7] for d in designs), atol=0.1)


def test_a_row_of_weight_two_teaches_the_filling_as_two_rows_do():
    table, rng = chain(2000)
    weights = 1 + 3 * (table.a * table.b < 0).to_numpy()
    table["b"] = table.b.mask(rng.random(2000) < 0.3)
    how, repeated = Reading("c ~ a + b", missing="impute"), table.index.repeat(weights)
    first = read(table, None, weights, how).regression.data.X
    second = read(table.loc[repeated], None, None, how).regression.data.X
    assert_allclose(first[repeated], second, atol=0.1)


def test_a_wide_table_is_filled_and_its_network_is_small():
    truth, rng = chain(150, 400)
    table = truth.mask(absent := rng.random(truth.shape) < 0.1)
    found = read(table, np.arange(150), None, Reading(missing="impute"))
    errors = (found.regression.data.X[:, :400] - truth.to_numpy())[absent]
    assert np.mean(errors**2) < 0.45  # the mean's is 1, and the least possible 0.37
    assert found.design.gaps.network.root.nnz < 4 * 400


def test_a_column_and_its_copy_fill_each_other():
    table, rng = chain(200)
    truth, table["c"] = table.b.copy(), 3 * table.b
    table = table.assign(b=table.b.mask(table.index < 50), y=rng.normal(size=200))
    found = read(table, None, None, Reading("y ~ .", missing="impute"))
    assert_allclose(found.regression.data.X[:, 1], truth, atol=0.01)


@pytest.mark.slow
def test_a_group_does_not_absorb_what_its_gaps_have_in_common():
    table, rng = chain(3000)
    table["g"] = table.index % 300
    table["b"] += rng.normal(0, 1.5, 300)[table.g]
    table["y"] = table.b + rng.normal(size=300)[table.g] + rng.normal(size=3000)
    table["b"] = table.b.mask(rng.random(3000) < 0.4)
    model = fitted(table, "y ~ a + b + c + (1 | g)")
    assert_recovers(model, {"a": 0, "b": 1, "c": 0})
    assert model.waic(table).elpd == pytest.approx(model.waic().elpd)


OUTCOMES = {
    "yes or no": ("Classifier", "y", lambda e, rng: {"y": rng.logistic(e) > 0}),
    "trials": (
        "Classifier",
        "cbind(y, 5 - y)",
        lambda e, rng: {"y": rng.binomial(5, expit(e))},
    ),
    "ratings": (
        "Ordinal",
        "y",
        lambda e, rng: {"y": np.digitize(rng.logistic(e), [-1, 0, 2])},
    ),
    "counts": ("Counts", "y", lambda e, rng: {"y": rng.poisson(np.exp(e - 1))}),
    "times": (
        "Survival",
        "Surv(pmin(y, 2), y < 2)",
        lambda e, rng: {"y": np.exp(rng.normal(e, 0.5))},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OUTCOMES)
def test_no_outcome_is_attenuated(name):
    """If the error were ignored, the flag would make up for the shifted mean."""
    (kind, left, draw), (table, rng) = OUTCOMES[name], chain(3000)
    slope = 1.0 if name == "counts" else 2.5
    table = table.assign(**draw(slope * table.a + table.c - 1, rng))
    table["a"] = table.a.mask(rng.random(3000) < 0.6)
    model = fitted(table, f"{left} ~ a + b + c", getattr(nbplasso, f"BNPLasso{kind}"))
    assert_recovers(model, {"a": slope, "b": 0, "c": 1, "a[missing]": 0})
