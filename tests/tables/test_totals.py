"""A last row of totals is refused, and no other row is."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from nbplasso.inputs.read import Reading, read
from nbplasso.tables.totals import row_of_totals
from tests.fitting import table

pytestmark = pytest.mark.filterwarnings("ignore")


def sheet(n, *last_rows):
    X, y = table(n)
    frame = X.assign(y=y)
    sums = frame.drop(columns="buf").sum()
    rows = pd.DataFrame([dict(make(sums)) for make in last_rows])
    return pd.concat([frame, rows], ignore_index=True)


ENDS = {
    "labelled": [lambda sums: {**sums, "buf": "Total"}],
    "unlabelled": [lambda sums: sums],
    "any label": [lambda sums: {**sums, "buf": "合計"}],
    "rounded": [lambda sums: sums.round()],
    "three digits": [lambda sums: sums.map(lambda v: float(f"{v:.3g}"))],
    "only y": [lambda sums: sums[["y"]]],
    "an average": [lambda sums: {**sums, "pH": 7.01}],
    "after a blank": [lambda _: {}, lambda sums: sums],
}


@pytest.mark.parametrize("n", [8, 90, 9000])
@pytest.mark.parametrize("end", ENDS.values(), ids=ENDS)
@pytest.mark.parametrize("missing", ["error", "impute"])
def test_a_row_of_totals_is_named(n, end, missing):
    frame = sheet(n, *end)
    X, y, message = frame.drop(columns="y"), frame["y"], f"{len(frame) - 1} seems"
    for data, formula in [((frame, None), "y ~ pH"), ((pl.from_pandas(X), y), None)]:
        with pytest.raises(ValueError, match=message):
            read(*data, None, Reading(formula, missing=missing))


def test_it_is_found_in_an_array_and_above_a_footnote():
    frame = sheet(30, lambda sums: sums, lambda _: {"buf": "Source: us"})
    assert row_of_totals(frame)[0] == 30
    with pytest.raises(ValueError, match="position 30"):
        read(frame[["pH", "salt"]][:31].to_numpy(), frame["y"][:31], None, Reading())


def test_it_does_no_harm_if_it_has_no_weight():
    read(sheet(30, lambda sums: sums), None, [1] * 30 + [0], Reading("y ~ ."))


@pytest.mark.parametrize("n", [2, 3, 4, 6, 12, 50])
def test_ordinary_tables_raise_no_alarm(n):
    rng = np.random.default_rng(n)
    for p in [1, 2, 3, 5, 30] * 6:
        normal = rng.normal(size=(n, p))
        for X in [
            normal.round(1),
            normal - normal.mean(axis=0),
            np.eye(p)[rng.integers(p, size=n)],
            rng.poisson(0.5, (n, p)),
            rng.choice([-1, 1], (n, p)),
            np.outer(np.arange(n), np.arange(1, p + 1)),
            np.outer(2.0 ** np.arange(n), np.arange(1, p + 1)),
        ]:
            assert row_of_totals(X) is None


def test_public_tables_raise_no_alarm_until_they_are_added_up():
    if not (folder := os.environ.get("NBPLASSO_DATA")):
        pytest.skip("set NBPLASSO_DATA to the folder that holds tables/")
    for path in Path(folder).glob("tables/*.csv.gz"):
        frame = pd.read_csv(path)
        assert not any(row_of_totals(frame[:n]) for n in [3, 5, 10, len(frame)]), path
        sums = frame.sum(numeric_only=True).round().to_frame().T
        assert row_of_totals(pd.concat([frame, sums]))[0] == len(frame), path
