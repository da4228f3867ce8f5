"""One table gives one design in any library, and dates keep their zones."""

import os
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import csv

from nbplasso import BNPLassoCounts, plots
from nbplasso.inputs.read import Reading, read
from nbplasso.inputs.rows import read_rows
from tests.fitting import assert_same_draws, numbers, quick, table

pytestmark = pytest.mark.filterwarnings("ignore")
ZONES = ["Asia/Tokyo", "Europe/Paris", "America/Los_Angeles", "UTC"]
LIBRARIES = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "backed": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
}
each_library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def awkward_table(seed, first_id, n=60):
    rng = np.random.default_rng(seed)
    zones = rng.permutation(ZONES).tolist()
    days = pd.Series(pd.date_range("2024-03-01", periods=n, tz=zones[0]))
    ids = [first_id + int(k) for k in rng.permutation(n) % 4]
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "count": pd.array(rng.poisson(3, n), "Int16"),
            "flag": pd.array(rng.random(n) < 0.5, "boolean"),
            "text": rng.choice(["é", "b", "a"], n),
            "kind": pd.Categorical(rng.choice([*"wvu"], n)),
            "id": pd.array(ids, "UInt64" if first_id >= 2**63 else "Int64"),
            "site": pd.array(ids[::-1], "UInt64"),
            "start": days,
            "end": (days + pd.to_timedelta(rng.integers(1, 999, n), "h")),
        }
    )
    frame["end"] = frame["end"].dt.tz_convert(zones[1])
    for name in frame:
        frame.loc[rng.choice(n, 2), name] = None
    return frame.assign(y=rng.normal(size=n), unused=[[1, 2]] * n)


@pytest.mark.parametrize("missing", ["impute", "drop"])
@pytest.mark.parametrize("seed, first_id", [*enumerate([10**17, 2**64 - 9, 1])])
def test_every_library_gives_one_design(seed, first_id, missing):
    frame = awkward_table(seed, first_id)
    right = (
        "x + count + flag + text + kind + C(id) + weekday(start) + days(end - start)"
    )
    how = Reading(f"y ~ {right} + (1 | site)", missing=missing)
    design, regression, *_ = read(frame, None, None, how)
    assert design.groupings[0].named == [first_id + k for k in range(4)]
    assert f"C(id)[{first_id + 3}]" in design.names
    whole = frame.dropna()
    for convert in LIBRARIES.values():
        other, its, *_ = read(convert(frame), None, None, how)
        assert_array_equal(other.names, design.names)
        assert other.groupings == design.groupings
        assert_array_equal(its.data.X, regression.data.X)
        assert_array_equal(its.factors, regression.factors)
        rows = read_rows(design, convert(whole.iloc[:, ::-1]))
        assert_array_equal(rows.X, read_rows(design, whole).X)
        assert not any(rows.new_groups)


def test_a_public_table_gives_the_same_draws_whoever_reads_it():
    if not (folder := os.environ.get("NBPLASSO_DATA")):
        pytest.skip("set NBPLASSO_DATA to the folder that holds tables/")
    formula = "visits ~ health + chronic + gender + school + (1 | region)"
    first, *others = (
        quick(BNPLassoCounts, formula=formula, n_draws=10, n_warmup=10).fit(
            reader(f"{folder}/tables/nmes.csv.gz")
        )
        for reader in [pd.read_csv, pl.read_csv, csv.read_csv]
    )
    for other in others:
        assert_same_draws(first, other)


@each_library
def test_every_method_takes_every_library(convert):
    X, y = table()
    frame = X.assign(y=y)
    model, other = quick(formula="y ~ .").fit(frame), convert(frame.iloc[:, ::-1])
    assert_array_equal(model.predict(other), model.predict(frame))
    assert model.score(other) == model.score(frame)
    assert model.loo(other).elpd == model.loo().elpd
    assert_array_equal(model.reduce(other).predict(other), model.reduce(X).predict(X))
    plots.predictive_check(model, other, ax=Figure().subplots())


@pytest.mark.parametrize("make", [pl.Series, lambda v: pa.chunked_array([v]), pa.array])
def test_rows_without_labels_are_paired_by_position(make):
    X, y = table()
    X.index = y.index = X.index[::-1]
    weights, offset, how = y.abs().round() % 3 + 1, y / 2, Reading()
    expected = read(X, y, weights, how, offset).regression
    y2, weights2, offset2 = (make(v.to_numpy()) for v in (y, weights, offset))
    for found in [
        read(X, y2, weights2, how, offset2).regression,
        read(pl.from_pandas(X), y, weights, how, offset).regression,
        read(pa.table(X), y, weights2, how, offset).regression,
    ]:
        assert_array_equal(found.offset, expected.offset)
        for ours, theirs in zip(found.data, expected.data, strict=True):
            assert_array_equal(ours, theirs)


def test_an_arrow_dictionary_of_integers_is_a_factor_in_its_own_order():
    codes = pa.array([0, 1, 2, None] * 5)
    arrow = pa.table({"g": pa.DictionaryArray.from_arrays(codes, [30, 10, 20])})
    design = read(arrow, np.arange(20), None, Reading(missing="impute")).design
    assert list(design.names) == ["g[10]", "g[20]", "g[(missing)]"]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table])
def test_cross_products_take_their_names_from_any_table(convert):
    X, y = numbers(p=2)
    sums = convert(pd.DataFrame(X.T @ X, columns=["a", "b"])), X.T @ y, y @ y, len(y)
    model = quick(fit_intercept=False).fit_cross_products(*sums)
    assert list(model.coef_names_) == ["a", "b"]


def test_polars_needs_no_pyarrow():
    script = """
import sys; sys.modules["pyarrow"] = None
import polars as pl
from nbplasso.inputs.read import Reading, read
k = pl.Series([1, 2, 3, None] * 3)
day = (k * 86_400_000).cast(pl.Datetime("ms", "Asia/Tokyo"))
X = pl.DataFrame({"k": k, "g": k.cast(str).cast(pl.Categorical), "day": day})
how = Reading("~ g + weekday(day) + (1 | k)", missing="impute")
read(X, pl.Series(range(12)), None, how)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def column(term, frame):
    y = np.arange(len(frame))
    return read(frame, y, None, Reading(f"~ 0 + {term}")).regression.data.X


@each_library
@pytest.mark.parametrize("zone", ZONES)
def test_the_calendar_is_the_local_one(convert, zone):
    days = pd.date_range("2023-12-30", periods=9)
    for hours in [0, 23]:
        local = pd.DataFrame({"day": days + pd.Timedelta(hours=hours)})
        zoned = local.assign(day=local["day"].dt.tz_localize(zone))
        for term in ["weekday(day)", "month(day)", "year(day)", "days(day)"]:
            assert_array_equal(column(term, convert(zoned)), column(term, local))


FORMS = {
    "zoned": lambda times: times,
    "ISO": lambda times: times.map(pd.Timestamp.isoformat),
    "short offset": lambda times: times.astype(str).str.removesuffix(":00"),
    "objects": lambda times: times.astype(object),
}


@pytest.mark.parametrize("term", ["days(end - start)", "days(end, start)"])
@pytest.mark.parametrize("zone", ["Europe/Paris", "Asia/Tokyo"])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_days_between_two_times_are_those_that_passed(term, zone, form):
    start = pd.Series(pd.date_range("2024-03-27", periods=8, tz="Europe/Paris"))
    hours = np.arange(8) * 7 + 30
    end = (start + pd.to_timedelta(hours, "h")).dt.tz_convert(zone)
    frame = pd.DataFrame({"start": form(start), "end": end})
    design = read(frame, hours, None, Reading(f"~ {term}")).design
    for rows in [frame, frame.assign(start=start, end=form(end)), frame[2:3]]:
        assert_allclose(read_rows(design, rows).X[:, 0] * 24, hours[rows.index])


def test_a_date_without_a_zone_is_in_that_of_the_other():
    end = pd.Series(pd.date_range("2024-01-02", periods=4, tz="Asia/Tokyo"))
    frame = pd.DataFrame({"start": date(2024, 1, 1), "end": end})
    for term in ["days(end - start)", "days(end, '2024-01-01')"]:
        assert column(term, frame).ravel().tolist() == [1, 2, 3, 4]


def test_a_gap_among_durations_is_filled_and_flagged():
    stays = pd.DataFrame({"stay": pd.to_timedelta([9, 10, None, 11, 2, 30], "D")})
    found = read(stays, np.arange(6), None, Reading("~ days(stay)", missing="impute"))
    X = found.regression.data.X
    assert X[2].tolist() == pytest.approx([np.delete(X[:, 0], 2).mean(), 1])
