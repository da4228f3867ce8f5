"""``reduce`` where a prediction is an average over groups or levels."""

import pickle

import numpy as np
import pandas as pd
import pytest

from nbplasso import BNPLasso, BNPLassoClassifier, BNPLassoCounts, BNPLassoSurvival
from tests.fitting import SHORT_CHAINS, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)

KINDS = {
    "count": (BNPLassoCounts, {}),
    "yes": (BNPLassoClassifier, {}),
    "Surv(time, event)": (BNPLassoSurvival, {}),
    "floored": (BNPLasso, {"censored_at": (0, None)}),
}


@pytest.fixture(scope="module")
def t():
    rng, n = np.random.default_rng(0), 300
    t = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "idle", "known"])
    t = t.assign(g=np.arange(n) // 15, h=np.arange(n) % 6)
    t = t.assign(f=rng.choice(list("abc"), n), of_g=rng.normal(size=20)[t.g])
    eta = t.x + t.of_g / 2 + t.known + 2 * (t.f == "c") + rng.normal(0, 1.3, 20)[t.g]
    eta += rng.normal(0, 0.6, 6)[t.h]
    noisy = eta + rng.logistic(size=n)
    return t.assign(
        count=rng.poisson(np.exp(eta)),
        yes=noisy > 0,
        time=np.exp(noisy.clip(upper=3)),
        event=noisy < 3,
        floored=noisy.clip(lower=0),
        twin=t.x + rng.normal(0, 0.01, n),
    )


def fitted(t, kind, right, **settings):
    estimator, own = KINDS[kind]
    return quick(estimator, formula=f"{kind} ~ {right}", **own, **settings).fit(t)


def answers(model, rows):
    is_classifier = getattr(model, "classes_", None) is not None
    return model.predict_proba(rows) if is_classifier else model.predict(rows)


@pytest.mark.parametrize("kind", KINDS)
def test_every_term_gives_the_fits_predictions_from_any_rows(t, kind):
    right = "x + idle + of_g + f + offset(known) + (1 | g) + (1 | h)"
    model = fitted(t, kind, right, unseen_levels="average")
    new = t.assign(g=t.g + 100)
    mixed = pd.concat([t[::3], new[1::3], t[2::3].assign(h=9, f="z")])
    for rows in t, new, mixed, t[t.g == 0]:
        small = pickle.loads(pickle.dumps(model.reduce(rows, 4)))
        np.testing.assert_allclose(answers(small, mixed), answers(model, mixed), 1e-3)
    assert t.x[7].tobytes() not in pickle.dumps(small)
    assert t.known[7].tobytes() not in pickle.dumps(small)


def test_an_unseen_level_is_averaged_without_random_intercepts(t):
    model = fitted(t, "count", "x + f", unseen_levels="average")
    rows = t.assign(f="z")
    np.testing.assert_allclose(
        model.reduce(t, 2).predict(rows), model.predict(rows), 1e-3
    )


@pytest.mark.parametrize("kind", ["count", "yes"])
def test_dropping_a_twin_and_an_idle_column_changes_little(t, kind):
    model = fitted(t, kind, "x + twin + idle + f + offset(known) + (1 | g) + (1 | h)")
    both = t, t.assign(g=t.g + 100)
    for reduced_on in both:
        small = model.reduce(reduced_on)
        assert small.size_ == 2
        for rows in both:
            ratios = answers(small, rows) / answers(model, rows)
            assert np.median(np.abs(ratios - 1)) < 0.1
        assert np.isfinite(answers(model.reduce(reduced_on, 0), t)).all()
