"""Every study at a tiny size, and the claims that the studies make."""

import json
import os
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest

from nbplasso import BNPLasso
from nbplasso.datasets import load_protein
from nbplasso.metrics import mspe, selection_accuracy
from nbplasso.studies import protein
from nbplasso.studies.methods import Oracle
from nbplasso.studies.run import STUDIES
from nbplasso.studies.runner import Unavailable, run_study
from nbplasso.studies.simulation import NINE_CELLS, data_set

DATA = os.environ.get("NBPLASSO_DATA")
RESULTS = Path(__file__).parents[2] / "nbs/studies/results"
NEED_RIVALS = ["glmnet", "field_peers", "outcome_tables"]
each_study = pytest.mark.parametrize("name", STUDIES)


@pytest.fixture(autouse=True)
def never_download(monkeypatch, tmp_path):
    """With the variable set, even to an empty folder, only that folder is tried."""
    monkeypatch.setenv("NBPLASSO_DATA", DATA or str(tmp_path))


def settings_of(study, tiny):
    try:
        return study.settings(tiny)
    except Unavailable as reason:
        if DATA and study.name not in NEED_RIVALS:
            raise
        pytest.skip(str(reason))


@each_study
@pytest.mark.slow
def test_a_tiny_run_gives_tables_like_the_committed_ones(name, tmp_path):
    study = resolve_name(STUDIES[name])
    settings_of(study, tiny=True)
    tables = run_study(study, tmp_path, tmp_path, tiny=True, n_jobs=1)
    assert tables
    for table_name, table in tables.items():
        committed = pd.read_csv(RESULTS / f"{table_name}.csv")
        assert len(table) and set(table.columns) == set(committed.columns)


@each_study
def test_committed_tables_were_made_with_the_current_settings(name):
    settings = settings_of(resolve_name(STUDIES[name]), tiny=False)
    recorded = json.loads((RESULTS / f"{name}.json").read_text(encoding="utf-8"))
    assert recorded["fits"] == len(settings), f"rerun the study {name}"
    for one in json.loads(json.dumps(settings)):
        assert all(value in recorded[f"settings.{key}"] for key, value in one.items())


def against_the_oracle(cell, seed):
    X, y, X_test, y_test, truth = data_set(**cell, seed=seed)
    model = BNPLasso(n_jobs=1, random_state=seed).fit(X, y)
    best = mspe(y_test, Oracle(truth != 0).fit(X, y).predict(X_test))
    error = mspe(y_test, y.mean() + (X_test - X.mean(axis=0)) @ model.sparse_coef_)
    accuracy = selection_accuracy(truth, model.sparse_coef_)
    return cell | {"accuracy": accuracy, "ratio": error / best}


@pytest.mark.slow
def test_defaults_nearly_match_the_oracle_on_the_papers_nine_cells():
    """Four fresh data sets a cell; the bounds are 4 or more standard errors away."""
    fits = [against_the_oracle(c, s) for c in NINE_CELLS for s in range(1000, 1004)]
    scores = pd.DataFrame(fits)
    assert scores["accuracy"].mean() >= 0.998
    assert scores.groupby("n")["ratio"].mean().max() <= 1.06


@pytest.mark.skipif(not DATA, reason="set NBPLASSO_DATA to compare with BAS's results")
@pytest.mark.slow
def test_model_averaging_matches_bas_on_the_protein_data():
    ours = protein.benchmark(rounds=3000, seed=0)
    inclusion = pd.Series(ours.inclusion, index=load_protein()[0].columns)
    theirs = pd.read_csv(Path(DATA) / "protein_bas_inclusion.csv", index_col=0).iloc[
        :, 0
    ]
    fitted = pd.read_csv(Path(DATA) / "protein_bas_fitted.csv").iloc[:, -1]
    assert set(inclusion.index[inclusion > 0.5]) == {
        *["con", "detN", "detT"],
        *["bufTRS:detN", "bufPO4:temp", "con:detT", "detN:temp"],
    }
    theirs.index = theirs.index.str.removeprefix("I(").str.removesuffix(")")
    np.testing.assert_allclose(inclusion, theirs[inclusion.index], atol=0.07)
    np.testing.assert_allclose(ours.fitted, fitted, atol=0.07)
