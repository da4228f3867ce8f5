"""scikit-learn's own checks, and its tools on tables and formulas."""

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from nbplasso import BNPLasso

pytestmark = pytest.mark.filterwarnings("ignore")
SHORT = {"n_draws": 30, "n_warmup": 20, "n_chains": 1, "thin": 1}


def exemptions(estimator):
    reason = (
        "It wants two Markov chains to agree to seven digits on noise-free data, where "
        "rounding soon parts them. test_weights.py compares the posteriors instead."
    )
    name = "check_sample_weight_equivalence_on_{}_data"
    return {name.format(kind): reason for kind in ["dense", "sparse"]}


@parametrize_with_checks([BNPLasso(**SHORT)], expected_failed_checks=exemptions)
def test_estimator_checks(estimator, check):
    check(estimator)
