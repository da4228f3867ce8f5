"""Models that a release saved open whole, and answer as they did.

The files in saved/ stand for users' files: if this fails, mend the code.
Beside them are the rows that they were fitted to, and the release's own answers.
"""

import json
from copy import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from nbplasso import load
from tests.saved import pin

pytestmark = pytest.mark.filterwarnings("ignore:.*is unreliable")
FOLDER = Path(__file__).parents[1] / "saved" / "version1"
CASES = json.loads((FOLDER / "answers.json").read_text(encoding="utf-8"))


def with_usual_prior_unsaid(model):
    """A file keeps its prior, so numbers that were then the defaults now show."""
    usual = {
        "BNPLasso": {"a": 0.1, "b": 1e-10, "alpha": 0.1},
        "BNPLassoClassifier": {"a": 2.5, "alpha": 0.1},
    }.get(type(model).__name__, {})
    assert None not in [getattr(model, name) for name in usual]
    unsaid = {name: None for name in usual if getattr(model, name) == usual[name]}
    assert (model.selection, model.weighting) == ("neighborhood", "frequency")
    if hasattr(model, "noise"):
        assert model.noise == "constant"
        unsaid["noise"] = "auto"
    return copy(model).set_params(selection="sign", weighting="auto", **unsaid)


def inputs(case):
    """The X and y of a case."""
    rows = pd.read_csv(FOLDER / "rows.csv")
    rows["stage"] = pd.Categorical(rows["stage"], ["low", "mid", "high"], ordered=True)
    numbers = rows[["x", "z", "age"]].to_numpy()
    X = {
        "table": rows[case.get("columns", rows.columns)],
        "array": numbers,
        "sparse": sparse.csr_array(numbers),
        "identity": np.eye(len(rows)),
    }[case["X"]]
    return X, rows[case["y"]].to_numpy() if case.get("y") else None


def answers(model, X, y):
    """What a model says, as plain lists."""
    table = model.summary()  # the pinned ones also hold κ
    table.insert(table.columns.get_loc("selected") + 1, "κ", model.posterior_.shrinkage)
    found = {
        "predict": model.predict(X)[:8],
        "density": model.log_predictive_density(X, y)[:8],
        "simulated": model.sample_predictive(X, 2)[:, :4],
        "waic": np.array(model.waic(X, y).elpd),
        "summary": table.to_numpy(float)[:8],
        "fdr": model.select("fdr", 0.2),
    }
    if hasattr(model, "predict_interval"):
        found["interval"] = model.predict_interval(X)[:4]
    return {name: value.tolist() for name, value in found.items()}


def assert_same(found, expected, name):
    if np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, 1e-8, 1e-10, err_msg=name)
    else:
        assert np.asarray(found).tolist() == expected, name


@pytest.mark.parametrize("resaved", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_released_file_answers_as_it_did(name, resaved, tmp_path):
    case = CASES[name]
    trusted = case.get("trusted", False)
    model = load(FOLDER / f"{name}.nbplasso", trusted=trusted)
    if resaved:
        model.save(tmp_path / "again", training_data=True)
        model = load(tmp_path / "again", trusted=trusted)
    for question, answer in answers(model, *inputs(case)).items():
        assert_same(answer, case["answers"][question], question)
    for attribute, value in case["attributes"].items():
        assert_same(getattr(model, attribute), value, attribute)
    assert repr(with_usual_prior_unsaid(model)) == case["repr"]
    if case["keeps_rows"]:
        assert_same(model.waic().elpd, case["answers"]["waic"], "waic of kept rows")


FOLDER_2 = FOLDER.with_name("version2")
CASES_2 = json.loads((FOLDER_2 / "answers.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("resaved", [None, False, True])
@pytest.mark.parametrize("suffix", ["", "_without_rows"])
@pytest.mark.parametrize("name", CASES_2)
def test_format_2_file_answers_as_it_did(name, suffix, resaved, tmp_path):
    case, rows = CASES_2[name], pin.read_rows(FOLDER_2)
    model = load(FOLDER_2 / f"{name}{suffix}.nbplasso")
    if resaved is not None:
        model.save(tmp_path / "again", training_data=resaved)
        model = load(tmp_path / "again")
    expected = dict(case["answers"])
    if (weights := expected.pop("row_weights_", None)) and resaved is not False:
        assert_same(model.row_weights_, weights, "row_weights_")
    found = pin.answers(model, case, rows)
    for question, answer in expected.items():
        assert_same(found[question], answer, question)
    assert case["settings"].keys() <= model.get_params().keys()
    assert_same(model.select("neighborhood"), model.selected_.tolist(), "selected_")
    assert model.selection == "neighborhood" and "'neighborhood'" in str(model.report())
    X, y, more = pin.inputs(case, rows[:40])
    assert_same(model.waic(X, y, **more).elpd, case["waic"], "waic")
    if not suffix:
        assert case["rows"] in repr(model.report())
    if not suffix and resaved is not False and case["X"] != "sums":
        assert_same(model.waic().elpd, case["waic"], "waic of kept rows")


def test_format_1_file_without_rows_has_no_sparse_intercept_to_give():
    model = load(FOLDER / "cross_products.nbplasso")
    assert not model.selected_.all() and np.isnan(model.sparse_intercept_)
