"""The report names the columns that are exact combinations of one another."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from nbplasso import BNPLassoClassifier, load
from tests.fitting import SHORT_CHAINS, quick
from tests.inputs.test_tables import public_table

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)


def named(model):
    """The report's words on the matter."""
    text = " ".join(repr(model.report()).split())
    return text.partition("Collinear:")[2].partition("The data cannot divide")[0]


def prices(n=60):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(1, 3, (n, 3)).round(2), columns=["list", "off", "ad"])
    X["sale"] = (X.list - X.off).round(2)
    return X, X.sale + rng.normal(size=n)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_derived_column_is_named_with_its_sources(dtype, tmp_path):
    X, y = prices()
    quick().fit(X.astype(dtype), y).save(tmp_path / "model")
    assert "another: 'list', 'off', 'sale'." in named(load(tmp_path / "model"))
    assert not named(quick().fit(X.drop(columns="sale"), y))


def test_sparse_columns_and_rows_without_weight():
    X, y = prices()
    X.loc[0, "sale"] = 9
    assert not named(quick().fit(sparse.csr_array(X), y))
    weighted = quick().fit(sparse.csr_array(X), y, sample_weight=np.arange(60) > 0)
    assert "'x0', 'x1', 'x3'." in named(weighted)


def test_orange_juice():
    model = quick(BNPLassoClassifier, formula="Purchase ~ .", n_draws=20)
    text = named(model.fit(public_table("oj")))
    assert "'StoreID', 'Store7[Yes]', 'STORE'; so are 'PriceCH'" in text
    assert "'PriceDiff'" in text and "LoyalCH" not in text
