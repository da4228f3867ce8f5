"""When two values are the same level, and what a row without a group is."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nbplasso import BNPLassoClassifier, load
from nbplasso.inputs.read import Reading, read
from nbplasso.inputs.rows import observed, read_rows
from nbplasso.likelihoods.logistic import Logistic
from tests.fitting import quick

pytestmark = pytest.mark.filterwarnings("ignore")
DAYS = pd.Series(pd.date_range("2024-03-30", periods=4))
PARIS = DAYS.dt.tz_localize("Europe/Paris")
IDS = [10**17 + k for k in range(4)]
DOSES = pd.Series([0.1, 0.2, 1 / 3, 0.7])
SAME = {
    "dates": [DAYS, DAYS.astype(str), DAYS.dt.date, DAYS.map(pd.Timestamp.isoformat)],
    "instants": [PARIS, PARIS.dt.tz_convert("UTC"), PARIS.map(pd.Timestamp.isoformat)],
    "clocks": [PARIS, DAYS.astype(str)],
    "codes": [["007", "008", "010", "011"], [7, 8, 10, 11], [7.0, 8.0, 10.0, 11.0]],
    "doses": [DOSES, DOSES.astype(np.float32), DOSES.astype(str)],
    "spaces": [["P1", "P2", "é", "P4"], ["P1 ", " P2", "e\u0301", "P4\u00a0"]],
    "ids": [IDS, [*map(str, IDS)], [*map(Decimal, IDS)], pd.Series(IDS, dtype=object)],
    "unsigned": [np.array(IDS, np.uint64) * 100 + 1, [str(k * 100 + 1) for k in IDS]],
    "long ids": [[10**30 + k for k in range(4)], [str(10**30 + k) for k in range(4)]],
}
TERMS = ["(1 | g)", "(1 | g:h)", "C(g)"]


def rows_of(labels):
    g = pd.Series(labels).repeat(3).reset_index(drop=True)
    return pd.DataFrame({"g": g, "h": "a", "x": np.sin(g.index), "y": np.cos(g.index)})


def design_of(term, frame, **how):
    return read(frame, None, None, Reading(f"y ~ x + {term}", **how)).design


def encoded(design, frame):
    rows = read_rows(design, frame)
    return np.column_stack([rows.X, *rows.extras.codes])


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("forms", SAME.values(), ids=SAME)
def test_known_levels_are_matched_in_any_type(term, forms):
    for fitted in map(rows_of, forms):
        expected = encoded(design := design_of(term, fitted), fitted)
        assert len(np.unique(expected[:, 1:], axis=0)) == 4
        for form in forms:
            assert_array_equal(encoded(design, rows_of(form)), expected)


@pytest.mark.parametrize(
    "known, new",
    [
        (["1.1", "1.2"], ["1.10", "11e-1"]),
        (["P1", "P2"], ["P01", "P 1"]),
        (IDS[:2], IDS[2:]),
        ([0.5, 51.5000001], [0.5 + 1e-12, 51.5000002]),
        (DAYS[:2], ["2024-03-30T00:00:01", "2024-04-01"]),
    ],
)
def test_new_groups_stay_new(known, new):
    design = design_of("(1 | g)", rows_of(known))
    assert read_rows(design, rows_of(new)).new_groups == ([*new],)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize(
    "known, value", [(["07", "007"], 7), (["P1 ", " P1"], "P1"), (["007", "8"], "7")]
)
def test_a_value_that_could_be_several_levels_is_refused(term, known, value):
    design = design_of(term, rows_of(known), unseen_levels="average")
    with pytest.raises(ValueError, match=f"'g' has the value {value!r}, which may"):
        read_rows(design, rows_of([value]))


@pytest.mark.parametrize("term", TERMS)
def test_one_level_in_two_types_is_one_level_in_the_fit(term):
    frame = rows_of([7, "7", 8, "08"])
    found = encoded(design_of(term, frame), frame)
    assert len(np.unique(found[:, 1:], axis=0)) == 2


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("missing", ["impute", "drop"])
@pytest.mark.parametrize("first, dtype", [(10**17, "f8"), (10**8, "f4")])
def test_floats_too_large_to_be_ids_are_refused(term, missing, first, dtype):
    exact = rows_of([first + 50 * k for k in range(4)])
    coarse = exact.assign(g=exact["g"].mask(exact.index == 0).astype(dtype))
    with pytest.raises(ValueError, match="too coarse"):
        design_of(term, coarse, missing=missing)
    with pytest.raises(ValueError, match="too coarse"):
        read_rows(design_of(term, exact, missing=missing), coarse[1:])


def test_a_gap_at_predict_leaves_the_other_ids_exact():
    design = design_of("C(g)", frame := rows_of(IDS), missing="impute")
    gappy = frame.assign(g=frame["g"].astype("Int64").mask(frame.index == 0))
    assert_array_equal(encoded(design, gappy)[1:], encoded(design, frame)[1:])


def test_class_labels_follow_the_same_rule():
    frame = rows_of([1, 2])
    design = read(frame[["x"]], frame["g"], None, Reading(likelihood=Logistic())).design
    assert observed(design, frame[:2], ["2", "1"]).tolist() == [1, 0]


def grouped_table(n=200):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=n), "g": np.arange(n) // 10})
    frame["y"] = frame.x + rng.normal(0, 3, 20)[frame.g] + rng.normal(0, 0.5, n)
    return frame.assign(g=frame.g.mask(frame.index % 5 == 0))


def test_each_row_without_a_group_is_a_group_of_its_own(tmp_path):
    frame = grouped_table()
    model = quick(formula="y ~ x + (1 | g)", missing="impute").fit(frame)
    error = 0.5 / np.sqrt(2 * 140)
    assert abs(np.sqrt(model.posterior_.sigma2.mean()) - 0.5) < 4 * error
    assert model.random_effects().loc["g"].index.tolist() == [*range(20)]

    new = pd.DataFrame({"x": 0.0, "g": [None, None, 77, 77]})
    assert_allclose(model.predict(new), model.intercept_)
    together = np.corrcoef(model.sample_predictive(new).T)
    assert abs(together[0, 1]) < 0.35 and together[2, 3] > 0.9

    model.save(tmp_path / "model")
    assert load(tmp_path / "model").waic(frame).elpd == model.waic().elpd


def test_a_gap_in_a_nested_group_keeps_the_outer_one():
    frame = grouped_table().assign(a=np.arange(200) // 50)
    how = Reading("y ~ x + (1 | a/g)", missing="impute")
    outer, inner = read(frame, None, None, how).regression.factors
    assert_array_equal(outer, frame["a"])
    assert_array_equal(np.bincount(inner)[inner] == 1, frame["g"].isna())


def test_a_row_without_a_group_is_predicted_alike_wherever_it_stands():
    frame = grouped_table()
    model = quick(
        BNPLassoClassifier, formula="I(y > 0) ~ x + (1 | g)", missing="impute"
    )
    whole = model.fit(frame).predict_proba(frame)
    assert_allclose(model.predict_proba(frame[15:16]), whole[15:16])
