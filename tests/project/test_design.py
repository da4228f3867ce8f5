"""The package keeps the shape that CONTRIBUTING describes."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.fitting import ESTIMATORS

ROOT = Path(__file__).resolve().parents[2]


def test_contributing_lists_the_layers_that_are_enforced():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    table = text.partition("| Layer | Job |")[2].partition("\n\n")[0]
    rows = re.findall(r"^\| (`.*?`) \|", table, flags=re.M)
    assert [" | ".join(re.findall(r"\w+", row)) for row in rows] == layers


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_few_classes_stand_behind_an_estimator(estimator):
    assert sum(c.__module__.startswith("nbplasso") for c in estimator.__mro__) <= 4
