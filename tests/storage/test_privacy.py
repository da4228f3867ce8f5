"""Files and pickles hold no row unless asked to, and still score the rows again."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

import nbplasso
from nbplasso import BNPLasso, compare, load, normal_means
from tests.fitting import SHORT_CHAINS, quick

pytestmark = pytest.mark.filterwarnings(
    SHORT_CHAINS, "ignore:.*is unreliable", "ignore:.*were left out"
)
SECRETS = ["x", "dose", "y", "time", "weight", "offset", "exposure"]
MODELS = {
    "gaussian": (BNPLasso, {"formula": "y ~ x + dose + (1 | ward)"}),
    "student": (BNPLasso, {"formula": "y ~ x + dose", "noise_df": 4}),
    "classifier": (nbplasso.BNPLassoClassifier, {"formula": "I(y > 0) ~ x + dose"}),
    "counts": (
        nbplasso.BNPLassoCounts,
        {"formula": "count ~ x + dose + offset(exposure)", "weighting": "relative"},
    ),
    "survival": (nbplasso.BNPLassoSurvival, {"formula": "Surv(time, seen) ~ x + dose"}),
}


def patients(n=60):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(n, len(SECRETS))), columns=SECRETS)
    rows = rows.assign(time=np.exp(rows.time), count=rng.poisson(3, n))
    rows = rows.assign(ward=np.arange(n) % 5, seen=np.arange(n) % 4 > 0)
    rows["weight"] = np.where(rows.seen, rng.uniform(0.5, 1.5, n), 1)
    rows.loc[3, "dose"], rows.loc[5, "weight"] = np.nan, 0
    return rows


def fitted(name, rows):
    estimator, settings = MODELS[name]
    more = {"sample_weight": rows.weight, "offset": rows.offset}
    settings = {"weighting": "frequency"} | settings
    return quick(estimator, missing="drop", **settings).fit(rows, **more), more


def values_in(content, columns):
    """The values of these columns that are there, as bytes or as text."""
    values = [v for v in np.ravel(columns).tolist() if v % 1 > 0]
    forms = [np.dtype("<f8"), np.dtype(">f8")]
    return [
        v
        for v in values
        if any(np.array(s * v, f).tobytes() in content for f in forms for s in (1, -1))
        or repr(v).encode() in content
    ]


def by_file(model, path):
    model.save(path)
    return load(path)


def by_pickle(model, path):
    path.write_bytes(pickle.dumps(model))
    return pickle.loads(path.read_bytes())


def by_joblib_in_a_pipeline(model, path):
    joblib.dump(make_pipeline(model), path)
    return joblib.load(path)[-1]


WAYS = [by_file, by_pickle, by_joblib_in_a_pipeline]


@pytest.mark.parametrize("name", MODELS)
def test_no_row_leaves_and_the_rows_can_be_passed_again(name, tmp_path):
    (model, more), path = fitted(name, rows := patients()), tmp_path / "model"
    own = np.column_stack([rows[SECRETS], getattr(model, "row_weights_", rows.x)])
    for send in WAYS:
        arrived = send(model, path)
        assert not values_in(path.read_bytes(), own)
        assert repr(arrived.report()) == repr(model.report())
        with pytest.raises(ValueError, match="Pass them again"):
            arrived.loo()
        assert arrived.loo(rows, **more).elpd == pytest.approx(model.loo().elpd)
        sets = arrived.credible_sets(X=rows, sample_weight=rows.weight)
        assert list(map(list, sets)) == list(map(list, model.credible_sets()))
    ranked = compare([arrived, model], rows, criterion="waic", **more)
    assert ranked["difference"].abs().max() < 1e-9

    model.save(path, training_data=True)
    assert len(values_in(path.read_bytes(), rows.x.drop([3, 5]))) == len(rows) - 2
    for whole in [load(path), copy.deepcopy(model), copy.copy(model)]:
        assert whole.loo().elpd == model.loo().elpd


@pytest.mark.parametrize("send", WAYS)
def test_what_leaves_does_not_grow_with_the_rows(send, tmp_path):
    """This catches a row's figure in any disguise."""
    sizes = []
    for n in (60, 1000):
        send(fitted("student", patients(n))[0], tmp_path / "model")
        sizes.append((tmp_path / "model").stat().st_size)
    assert abs(sizes[1] - sizes[0]) < 100


def test_a_reduced_model_holds_no_row():
    model, more = fitted("gaussian", rows := patients())
    content = pickle.dumps(model.reduce(rows, **more))
    assert not values_in(content, rows[SECRETS])


def test_measurements_cannot_be_worked_back_from_the_fingerprint(tmp_path):
    y = np.random.default_rng(0).normal(size=50)
    normal_means(y, quick(), sigma=100).save(tmp_path / "model")
    with np.load(tmp_path / "model") as archive:
        arrays = [archive[name] for name in archive.files[1:]]
    lines = [v[:50] for a in arrays if a.ndim in (1, 2) for v in np.atleast_2d(a)]
    likeness = [np.corrcoef(v, y)[0, 1] for v in lines if len(v) == 50 and v.std()]
    assert likeness and np.abs(likeness).max() < 0.999


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        (lambda rows: {"sample_weight": None}, "sample_weight=; pass it"),
        (lambda rows: {"sample_weight": 2 * rows.weight}, "own sample_weight"),
        (lambda rows: {"offset": None}, "offset=, so pass one"),
        (lambda rows: {"offset": rows.offset.to_numpy()[::-1]}, "not the ones"),
    ],
)
def test_other_weights_or_offsets_are_refused(changed, cause):
    model, more = fitted("student", rows := patients())
    with pytest.raises(ValueError, match=cause):
        pickle.loads(pickle.dumps(model)).loo(rows, **more | changed(rows))
