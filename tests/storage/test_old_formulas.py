"""A model in format 2 predicts as it did, though its formula is now read otherwise."""

import json
import pickle
from contextlib import nullcontext

import pytest
from numpy.testing import assert_allclose

from nbplasso import load
from tests.saved.pin_formulas import FOLDER, rows_for

PREDICTIONS = json.loads((FOLDER / "predictions.json").read_text())
WITH_CODE = {"scores", "scores_in_order", "misread_statistic"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PREDICTIONS)
def test_it_predicts_as_it_did(name, tmp_path):
    model = load(FOLDER / f"{name}.nbplasso", trusted=name in WITH_CODE)
    model.save(tmp_path / "again")
    again = load(tmp_path / "again", trusted=name in WITH_CODE)
    for each in [model, again, pickle.loads(pickle.dumps(model))]:
        warns = pytest.warns(UserWarning, match="fit it again")
        with warns if name.startswith("misread") else nullcontext():
            assert_allclose(each.predict(rows_for(name)[-12:]), PREDICTIONS[name], 1e-9)


@pytest.mark.parametrize("name", sorted(WITH_CODE))
def test_its_code_still_needs_trust(name):
    with pytest.raises(ValueError, match="trusted=True"):
        load(FOLDER / f"{name}.nbplasso")
