"""New levels and unseen cells get honest answers, in little memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from nbplasso import BNPLassoCounts, load
from tests.fitting import SHORT_CHAINS, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS, "ignore:These columns are const")


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("formula", ["y ~ x + (1 | g)", "y ~ x + C(g)"])
def test_new_levels_take_no_memory_for_each_draw(formula):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=200), "g": np.arange(200) % 5})
    rows["y"] = rng.poisson(np.exp(rows.x / 2 + rows.g / 4))
    settings = {"n_draws": 500, "unseen_levels": "average"}
    model = quick(BNPLassoCounts, thin=1, formula=formula, **settings).fit(rows)
    new = pd.DataFrame({"x": np.linspace(-1, 1, 9000), "g": np.arange(9000) + 100})
    few, many = (peak_bytes(lambda n=n: model.predict(new[:n])) for n in (3000, 9000))
    assert (many - few) / 6000 < model.posterior_.sigma2.size  # an eighth of its draws
    assert_allclose(model.predict(new[-3:]), model.predict(new[-1500:])[-3:])


def crossed(levels, rng):
    """Rows in every cell but the last, and rows in that one."""
    a, b = np.indices(levels).reshape(2, -1).repeat(6, axis=1)
    y = (
        rng.normal(size=8)[a]
        + rng.normal(size=8)[b]
        + rng.normal(0, 1.5, levels)[a, b]
        + rng.normal(0, 0.5, len(a))
    )
    letters = np.array([*"abcdefgh"])
    rows = pd.DataFrame(
        {"a": letters[a], "b": letters[b], "x": rng.normal(size=len(a))}
    )
    return rows.assign(y=y)[:-6], rows.assign(y=y)[-6:]


@pytest.mark.parametrize(
    "terms", ["a * b", "a:b", "a / b", "x * a * b", "I(a == 'c') * b", "flag * b"]
)
def test_an_unseen_cell_is_refused(terms, tmp_path):
    seen, unseen = (
        part.assign(flag=part.a == "c")
        for part in crossed((3, 3), np.random.default_rng(0))
    )
    quick(thin=1, formula=f"y ~ {terms}").fit(seen).save(tmp_path / "model")
    model = load(tmp_path / "model")
    assert np.isfinite(model.predict(seen)).all()
    with pytest.raises(ValueError, match=r"not seen in fit: \(('c'|True), 'c'\)"):
        model.predict_interval(unseen)
    model.set_params(unseen_levels="average").fit(seen)
    assert np.isfinite(model.predict_interval(unseen)).all()
    assert np.isfinite(quick(formula="y ~ a + b").fit(seen).predict(unseen)).all()


@pytest.mark.parametrize("terms", ["a * b", "a:b"])
def test_an_averaged_cell_is_covered(terms):
    rng, hits = np.random.default_rng(0), []
    for _ in range(60):
        seen, unseen = crossed((5, 5), rng)
        model = quick(thin=1, formula=f"y ~ {terms}", unseen_levels="average").fit(seen)
        ((low, high),) = model.predict_interval(unseen[:1])
        hits.append(low < unseen.y.iloc[0] < high)
    assert sum(hits) >= binom.ppf(1e-4, len(hits), 0.95)
