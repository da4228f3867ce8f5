"""A program that follows the released user docs still runs.

released_api.json lists what those docs show: the reference, the names that tutorials
import, and the paper's NumPy functions. If this fails, mend the code; or, if users gain
by the change, list it in CHANGED and give its upgrade step in CHANGELOG.md.
"""

import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest

from nbplasso.book.reference import RESULTS
from tests.project.test_reference import described

ROOT = Path(__file__).parents[2]
RELEASED = json.loads((ROOT / "tests/released_api.json").read_text())
# Each argument's new default.
CHANGED = {"training_data": "False", "weighting": "'auto'", "rule": "None"}


def find(name):
    """What a name stands for. The docs give a result's class no module."""
    home = RESULTS.get(name.partition(".")[0])
    return resolve_name(f"nbplasso.{home}:{name}" if home else name)


def parameters(function):
    """Each parameter as [name, kind, default], with None for no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def positional(listed):
    return [name for name, kind, _ in listed if kind.startswith("POSITIONAL")]


@pytest.mark.parametrize("name", RELEASED)
def test_name_offers_what_it_offered(name):
    value, then = find(name), RELEASED[name].get("parameters")
    assert {*RELEASED[name].get("attributes", [])} <= described(value)
    if then is None:  # not something that users call
        return
    now = parameters(value)
    assert positional(now)[: len(positional(then))] == positional(then)
    defaults = {name: default for name, _, default in now}
    for argument, _, default in then:
        assert argument in defaults
        assert CHANGED.get(argument, default) in (None, defaults.pop(argument))
    optional = {name for name, kind, _ in now if kind.startswith("VAR")}
    assert all(defaults[new] for new in defaults.keys() - optional)


def test_each_change_is_in_the_changelog():
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert all(argument in changelog for argument in CHANGED)
