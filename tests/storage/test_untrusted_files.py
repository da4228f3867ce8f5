"""A damaged or edited file is refused quickly, and runs nothing."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nbplasso import BNPLassoCounts, BNPLassoSurvival, load
from tests.fitting import SHORT_CHAINS, quick
from tests.storage.test_saving import rewrite

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
HERE = Path(__file__).parents[1]
OLD = HERE / "saved/version1"


@pytest.fixture(params=[False, True], ids=["as released", "saved again"])
def path(request, tmp_path):
    """A model of 'y ~ x + site'."""
    path = Path(shutil.copy(OLD / "without_rows.nbplasso", tmp_path))
    if request.param:
        load(path).save(path)
    return path


@pytest.mark.parametrize(
    "formula",
    [
        "center(print(1)) ~ x",
        "y ~ center(print(1))",
        "y ~ x - center(print(1))",
        "y ~ center(print(1)) ~ x",
        "y + Q(print(1)) ~ x",
        "center(9**9**9) ~ x",
        "y ~ I(x * 9^9^9)",
        "y ~ I(I([0]) * 10**10)",
        "y ~ I('%999999999d' % 1)",
        "y ~ bs(x, df=10**9)",
        "y ~ poly(x, x.max() * 10**9)",
        "y ~ I(np.multiply('a', 10**10))",
        "y ~ I(x.mean.__func__)",
        "y ~ I(contr.custom.mro())",
    ],
)
def test_an_edited_formula_needs_trust(path, capsys, formula):
    rewrite(path, lambda text: text.replace("y ~ x + site", formula))
    with pytest.raises(ValueError, match="trusted=True"):
        load(path)
    assert capsys.readouterr().out == ""


def test_edited_code_needs_trust_even_under_an_innocent_formula(tmp_path):
    rows, path = pd.read_csv(OLD / "rows.csv"), tmp_path / "model"
    quick(formula="y ~ log(x)").fit(rows).save(path)
    rewrite(path, lambda text: text.replace("log(Q('x'))", "print(1)"))
    with pytest.raises(ValueError, match="trusted=True"):
        load(path)


@pytest.mark.parametrize("column", ["x", "age"])
def test_code_that_reads_an_unknown_column_is_damage(tmp_path, column):
    rows, path = pd.read_csv(OLD / "rows.csv"), tmp_path / "model"
    quick(formula="y ~ log(x) + offset(age)").fit(rows).save(path)
    rewrite(path, lambda text: text.replace(f"Q('{column}')", "Q('z')"))
    with pytest.raises(ValueError, match="damaged"):
        load(path)


def test_a_formula_that_would_explode_is_not_expanded(path):
    rewrite(path, lambda text: text.replace("y ~ x + site", "y ~ (x + site)**9**9**9"))
    assert len(load(path).coef_) == 3


@pytest.mark.parametrize("shape", [b"(99999999999, 9)", b"((2, 10, 3"])
def test_a_false_array_header(path, shape):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            padded = shape + b"}" + b" " * (20 - len(shape))
            archive.writestr(name, content.replace(b"(2, 10, 3), }" + b" " * 8, padded))
    with pytest.raises(ValueError, match="damaged") as error:
        load(path)
    assert not isinstance(error.value.__cause__, MemoryError)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_random_damage(tmp_path):
    files = [
        OLD / f"{name}.nbplasso"
        for name in ["transforms", "table", "classifier_formula"]
    ]
    for old in list(files):
        load(old).save(tmp_path / old.name)
        files.append(tmp_path / old.name)
    rows = pd.read_csv(OLD / "rows.csv").assign(z=lambda t: t.z.mask(t.k == 1))
    for estimator, left in [(BNPLassoCounts, "k"), (BNPLassoSurvival, "Surv(y, flag)")]:
        formula = f"{left} ~ z + stage + offset(x / 9) + (1 | site)"
        files.append(tmp_path / estimator.__name__)
        model = quick(estimator, formula=formula, missing="impute", n_draws=10)
        model.fit(rows).save(files[-1])
    command = [sys.executable, HERE / "fuzz_load.py", "0", "1000", *files]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) > 500


@pytest.mark.parametrize("name", ["caret", "statistic", "wrapped", "brackets"])
def test_a_misread_release_model_predicts_as_it_did_and_says_so(name):
    rows = pd.read_csv(OLD / "rows.csv")
    model = load(OLD / f"misread_{name}.nbplasso", trusted=name == "statistic")
    with pytest.warns(UserWarning, match="fit it again"):
        predicted = model.predict(rows)
    np.testing.assert_allclose(predicted, pd.read_csv(OLD / "misread.csv")[name])
