"""A table read carelessly from a file gives the right model, or names the cause."""

import io

import pandas as pd
import pytest

from tests.fitting import SHORT_CHAINS, assert_same_draws, quick, table

pytestmark = pytest.mark.filterwarnings("error", SHORT_CHAINS)
FRAME = pd.concat(table(), axis=1)
PLAIN = FRAME.to_csv(index=False, lineterminator="\n")
LINES = PLAIN.splitlines(keepends=True)
EUROPEAN = FRAME.to_csv(index=False, sep=";", decimal=",")
THOUSANDS = FRAME.assign(salt=FRAME["salt"].map("{:,}".format)).to_csv(index=False)


def fit(text, formula, **options):
    frame = pd.read_csv(io.StringIO(text), **options)
    if formula:
        return quick(formula=formula).fit(frame)
    return quick().fit(frame.iloc[:, : max(1, frame.shape[1] - 1)], frame.iloc[:, -1])


RIGHT = {
    "byte-order mark": ("\ufeff" + PLAIN, {}),
    "Windows line ends": (PLAIN.replace("\n", "\r\n"), {}),
    "empty lines": ("\n" + "\n".join(LINES), {}),
    "semicolons and decimal commas": (EUROPEAN, {"sep": ";", "decimal": ","}),
    "title row": ("Assay results,,,\n" + PLAIN, {"skiprows": 1}),
    "thousands": (THOUSANDS, {"thousands": ","}),
}
WRONG = {
    "semicolons": (PLAIN.replace(",", ";"), {}, "sep=';'"),
    "tabs": (PLAIN.replace(",", "\t"), {}, r"sep='\\t'"),
    "semicolons and decimal commas": (EUROPEAN, {}, "sep=';'"),
    "decimal commas": (EUROPEAN, {"sep": ";"}, "decimal="),
    "thousands": (THOUSANDS, {}, "thousands="),
    "padded title row": ("Assay results,,,\n" + PLAIN, {}, "skiprows"),
    "bare title row": ("Assay results\n" + PLAIN, {}, "skiprows"),
    "rows of commas": (PLAIN + ",,,\n,,,\n", {}, r"blank \(2\)"),
    "header repeated": (PLAIN + PLAIN, {}, "holds 'pH'"),
    "units row": ("".join([LINES[0], "-,mM,-,U\n", *LINES[1:]]), {}, "holds '-'"),
    "total row": (PLAIN + "Total,1,,2\n", {}, "1 row"),
    "no header": ("".join(LINES[1:]), {}, "header=None"),
    "comma after each row": (
        LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
        {},
        "index_col=False",
    ),
}


@pytest.mark.parametrize("formula", [None, "y ~ .", "y ~ pH + salt + buf"])
@pytest.mark.parametrize(("text", "options"), RIGHT.values(), ids=RIGHT)
def test_result_is_right(text, options, formula):
    assert_same_draws(fit(text, formula, **options), fit(PLAIN, None))


@pytest.mark.parametrize("formula", [None, "y ~ .", "y ~ pH + salt + buf"])
@pytest.mark.parametrize(("text", "options", "cause"), WRONG.values(), ids=WRONG)
def test_error_names_the_cause(text, options, cause, formula):
    with pytest.raises(ValueError, match=cause):
        fit(text, formula, **options)


def test_saved_row_numbers_never_become_a_predictor():
    for formula in [None, "y ~ ."]:
        with pytest.raises(ValueError, match="index_col=0"):
            fit(FRAME.to_csv(), formula)
    assert_same_draws(fit(FRAME.to_csv(), "y ~ pH + salt + buf"), fit(PLAIN, None))
