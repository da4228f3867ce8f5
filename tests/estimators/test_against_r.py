"""With nothing shrunk, estimates are within half a standard error of R's.

tests/r/outcomes.R made the figures, with polr, clmm and glmer.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nbplasso import BNPLassoClassifier, BNPLassoOrdinal
from tests.fitting import SHORT_CHAINS, quick

DATA = os.environ.get("NBPLASSO_DATA")
FROM_R = pd.read_csv(Path(__file__).parents[1] / "r/outcomes.csv", index_col=[0, 1])
pytestmark = [
    pytest.mark.skipif(not DATA, reason="NBPLASSO_DATA is not set"),
    pytest.mark.filterwarnings(SHORT_CHAINS),
]


def read(name):
    return pd.read_csv(Path(DATA, "tables", f"{name}.csv.gz"))


def assert_close_to_r(name, estimates, errors):
    """``errors`` are the posterior sds, which must be like R's standard errors."""
    theirs = FROM_R.loc[name]
    distances = (estimates - theirs.estimate) / theirs.se
    assert distances.abs().max() < 0.5
    assert (errors / theirs.se).between(0.75, 1.33).all()


def test_housing_as_polr():
    rows, terms = read("housing"), ["Infl", "Type", "Cont"]
    y = pd.Categorical(rows.Sat, ["Low", "Medium", "High"], ordered=True)
    model = quick(BNPLassoOrdinal, unpenalized=terms, n_draws=500)
    model.fit(rows[terms], y, rows.Freq)
    ours = pd.concat([model.summary(), model.cut_points()])
    assert_close_to_r("housing", ours["mean"].to_numpy(), ours["sd"].to_numpy())


def test_soup_as_clmm():
    formula = "SURENESS ~ PROD + DAY + (1 | RESP)"
    model = quick(
        BNPLassoOrdinal, formula=formula, unpenalized=["PROD", "DAY"], n_draws=500
    ).fit(read("soup"))
    spread = model._result.effects[0].spread
    ours = pd.concat([model.cut_points(), model.summary()])
    assert_close_to_r(
        "soup", [*ours["mean"], np.median(spread)], [*ours["sd"], spread.std()]
    )


def test_cbpp_as_glmer():
    formula = "cbind(incidence, size - incidence) ~ C(period) + (1 | herd)"
    model = quick(
        BNPLassoClassifier, formula=formula, unpenalized=["C(period)"], n_draws=1000
    ).fit(read("cbpp"))
    ours, intercept = model.summary(), model.posterior_.intercept
    assert_close_to_r(
        "cbpp", [intercept.mean(), *ours["mean"]], [intercept.std(), *ours["sd"]]
    )
