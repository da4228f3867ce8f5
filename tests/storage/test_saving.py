"""Saved models come back whole, and files that cannot be trusted or read say so."""

import errno
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from nbplasso import BNPLasso, load
from tests.fitting import (
    ESTIMATORS,
    SHORT_CHAINS,
    assert_same_draws,
    numbers,
    quick,
    response_for,
    table,
)

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS, "ignore:.*Pareto")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.nbplasso"


def assert_round_trip(model, X, path, **options):
    model.save(path)
    loaded = load(path, **options)
    assert type(loaded) is type(model) and vars(loaded).keys() == vars(model).keys()
    assert_same_draws(loaded, model)
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert_array_equal(loaded.sample_predictive(X, 9), model.sample_predictive(X, 9))
    pd.testing.assert_index_equal(loaded.summary().index, model.summary().index)
    return loaded


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["model.json"] = change(members["model.json"].decode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("formula", [None, "~ scale(pH) * buf"])
def test_every_estimator_comes_back(path, estimator, formula):
    X, y = table()
    model = quick(estimator, formula=formula, unpenalized=["buf[PO4]"])
    model.fit(X, response_for(estimator, y), sample_weight=np.arange(90) % 3)
    loaded = assert_round_trip(model, X[:4], path)
    assert loaded.get_params() == model.get_params()
    again = loaded.loo(X, response_for(estimator, y), sample_weight=np.arange(90) % 3)
    assert again.elpd == pytest.approx(model.loo().elpd, rel=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "log(y) ~ poly(pH, 2) + C(buf, contr.sum)",
        "center(y) ~ bs(pH, df=5) + cr(salt, df=4) + np.sqrt(salt):buf",
        "y ~ (. - salt)**2 + I(salt > 1000) + C(buf, contr.treatment('TRS')):salt",
        "y ~ cc(pH, df=3) + standardize(salt) + Q('buf') - 1",
    ],
)
def test_formulas_keep_what_they_learned(path, formula):
    frame = pd.concat(table(), axis=1)
    model = quick(formula=formula).fit(frame)
    loaded = assert_round_trip(model, frame[:2], path)
    density = model.log_predictive_density(frame)
    assert_array_equal(
        loaded.log_predictive_density(frame[:2]),
        model.log_predictive_density(frame[:2]),
    )
    np.testing.assert_allclose(loaded.log_predictive_density(frame[:2]), density[:2])


@pytest.mark.parametrize(
    "names",
    [
        ["dose (mg)", "größe", "$_x$", "<b>", '"=1+1"'],
        [4, 3, "3", 2.5, 0],
        pd.MultiIndex.from_product([["a"], range(5)]),
        pd.date_range("2020-01-01", periods=5),
    ],
)
def test_names_are_kept_as_typed(path, names):
    X, y = numbers()
    X = pd.DataFrame(X, columns=names)
    loaded = assert_round_trip(quick().fit(X, y), X.iloc[:, ::-1], path)
    assert list(loaded.coef_names_) == list(names)


def test_a_transform_never_relearns_from_new_rows(path):
    X, y = table()
    quick(formula="~ center(pH)").fit(X, y).save(path)
    rewrite(path, lambda text: text.replace('[["center(Q', '[["centre(Q'))
    with pytest.raises(ValueError, match="cannot recall"):
        load(path).predict(X[:3])


def test_sparse_data_and_a_generator(path):
    X, y = numbers()
    model = quick(random_state=np.random.default_rng(0), noise_prior=(1, 2))
    loaded = assert_round_trip(model.fit(sparse.csc_array(X), y), X, path)
    assert loaded.waic(X, y).elpd == pytest.approx(model.waic().elpd)
    assert_same_draws(clone(loaded).fit(sparse.csc_array(X), y), model)


def test_file_holds_only_json_and_plain_arrays(path):
    quick(formula="~ pH * buf").fit(*table()).save(path)
    with np.load(path, allow_pickle=False) as archive:
        assert json.loads(archive["model.json"])["version"] == 3
        assert all(archive[name].dtype.kind in "bif" for name in archive.files[1:])


@pytest.mark.parametrize(
    "code",
    [
        "open(MARK, 'w')",
        "__import__('os').mkdir(MARK)",
        "np.save(MARK, pH)",
        "pH.to_csv(MARK)",
        "center([open(MARK, 'w') for _ in pH])",
        "center((lambda: open(MARK, 'w'))())",
    ],
)
def test_loading_runs_no_code(path, monkeypatch, code):
    monkeypatch.chdir(path.parent)
    quick(formula="~ pH + salt").fit(*table()).save(path)
    formula = "~ pH + {" + code.replace("MARK", "'mark'") + "}"
    rewrite(path, lambda text: text.replace("~ pH + salt", formula))
    with pytest.raises(ValueError, match="trusted=True"):
        load(path)
    load(path, trusted=True)
    assert list(path.parent.iterdir()) == [path]


def test_a_pickled_array_is_refused(path):
    quick().fit(*numbers()).save(path)
    with zipfile.ZipFile(path, "a") as archive:
        with archive.open(f"{len(archive.namelist()) - 1}.npy", "w") as member:
            np.save(member, np.array([None]), allow_pickle=True)
    with pytest.raises(ValueError, match=r"damaged.*pickle"):
        load(path)


@pytest.mark.parametrize("kept", [0, 3, 35, 500, 20_000, -1])
def test_truncated_file(path, kept):
    quick().fit(*numbers()).save(path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match="truncated"):
        load(path)


@pytest.mark.parametrize(
    "write", [lambda file: np.savez(file, a=1), lambda file: pd.to_pickle(1, file)]
)
def test_foreign_file(path, write):
    with path.open("wb") as file:
        write(file)
    with pytest.raises(ValueError, match="not a saved nbplasso model"):
        load(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 3', '"version": 4', "version 4, which is newer"),
        ('"BNPLasso"', '"load"', "newer nbplasso.*'load'"),
        ('"alpha"', '"gamma"', "newer nbplasso.*'gamma'"),
        ('"format": "nbplasso"', '"format": "other"', "not a saved"),
        ('"posterior"', '"anterior"', "damaged"),
        ('"design"', '"os.system"', "damaged"),
    ],
)
def test_altered_file(path, old, new, cause):
    quick().fit(*numbers()).save(path)
    rewrite(path, lambda text: text.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        load(path)


def test_existing_file_survives_a_failed_save(path, monkeypatch):
    def disk_full(member, array, allow_pickle):
        raise OSError(errno.ENOSPC, "No space left on device")

    model = quick().fit(*numbers())
    model.save(path)
    before = path.read_bytes()
    with pytest.raises(NotFittedError):
        quick().save(path)
    with pytest.raises(FileNotFoundError, match="Could not save"):
        model.save(path.parent / "absent" / "model")
    monkeypatch.setattr("nbplasso.storage.archive.write_array", disk_full)
    with pytest.raises(OSError, match=r"Could not save the model.*No space"):
        model.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_subclass_is_refused_before_anything_is_written(path):
    class Mine(BNPLasso):
        pass

    with pytest.raises(TypeError, match="own estimators"):
        quick(Mine).fit(*numbers()).save(path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("name", "response"), [("formula", None), ("student", "y"), ("classifier", "grade")]
)
@pytest.mark.filterwarnings("ignore:.*WAIC")
def test_version_1_files_still_open(name, response):
    """These files stand for users' files: if this fails, mend the code, not them."""
    folder = Path(__file__).parents[1] / "saved"
    rows = pd.read_csv(folder / "version1_expected.csv")
    model = load(folder / f"version1_{name}.nbplasso")
    expected = rows[f"{name} prediction"]
    pd.testing.assert_series_equal(
        pd.Series(model.predict(rows), name=expected.name), expected, rtol=1e-9
    )
    density = model.log_predictive_density(rows, rows.get(response))
    np.testing.assert_allclose(density, rows[f"{name} density"], rtol=1e-9)
    assert len(model.summary()) == len(model.coef_)
    assert np.isfinite(model.waic().elpd)
