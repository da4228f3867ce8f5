"""scikit-learn's own checks of every estimator, and its tools with a formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.inspection import permutation_importance
from sklearn.model_selection import cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from nbplasso import (
    BNPLassoClassifier,
    BNPLassoCounts,
    BNPLassoOrdinal,
    BNPLassoSurvival,
    metrics,
)
from tests.fitting import ESTIMATORS, quick, table

pytestmark = pytest.mark.filterwarnings("ignore")
SHORT = {"n_draws": 30, "n_warmup": 30, "n_chains": 1}
MODELS = [*(quick(each, **SHORT) for each in ESTIMATORS), quick(noise_df=4, **SHORT)]


def as_counts(y):
    """The checks' responses are often fractions, which are rightly refused."""
    return np.round(np.asarray(y)) if np.asarray(y).dtype.kind == "f" else y


class RoundedCounts(BNPLassoCounts):
    def fit(self, X, y=None, sample_weight=None):
        return super().fit(X, as_counts(y), sample_weight)

    def score(self, X, y=None, sample_weight=None):
        return super().score(X, as_counts(y), sample_weight)


MODELS += [quick(RoundedCounts, **SHORT), quick(BNPLassoSurvival, **SHORT)]
MODELS += [quick(BNPLassoOrdinal, **SHORT)]


def exemptions(estimator):
    reason = (
        "It wants two Markov chains to agree to seven digits, but weights and repeated "
        "rows give only the same posterior, which test_weights.py checks."
    )
    name = "check_sample_weight_equivalence_on_{}_data"
    found = {name.format(kind): reason for kind in ["dense", "sparse"]}
    if isinstance(estimator, BNPLassoOrdinal):
        found["check_classifiers_classes"] = "Its labels are text of unknown order."
    return found


@parametrize_with_checks(MODELS, expected_failed_checks=exemptions)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_class_probabilities_are_cross_validated_with_text_labels():
    X, y = table()
    frame = X.assign(y=np.where(y > 15, "high", "low"))
    named, unnamed = (
        cross_val_predict(
            quick(BNPLassoClassifier, formula=formula, **SHORT),
            frame,
            frame["y"],
            method="predict_proba",
            cv=2,
        )
        for formula in ["y ~ pH", "~ pH"]
    )
    assert_array_equal(named, unnamed)
    with pytest.raises(ValueError, match="y differs"):
        quick(BNPLassoClassifier, formula="y ~ pH").fit(frame, frame["y"] == "high")


@pytest.mark.parametrize("left", ["y", "log(y)", "I(y / salt)"])
def test_shuffling_the_response_in_the_table_changes_nothing(left):
    X, y = table()
    frame = X.assign(y=y.mask(y.index < 5) if left == "y" else y)
    y = {"y": frame["y"], "log(y)": np.log(y), "I(y / salt)": y / X["salt"]}[left]
    named, unnamed = (
        permutation_importance(
            quick(formula=f"{side} ~ pH", missing="drop", **SHORT).fit(frame, y),
            frame,
            y,
            n_repeats=2,
            random_state=0,
        ).importances
        for side in [left, ""]
    )
    assert_array_equal(named, unnamed)
    assert named[0].all() and not named[1:].any()


def test_elppd_scores_without_y_with_gaps_and_through_a_pipeline():
    X, y = table()
    frame = X.assign(y=y.mask(y.index < 5))
    model = quick(formula="y ~ pH", missing="drop", **SHORT)
    halves = [(np.arange(45, 90), np.arange(45))]
    expected = model.fit(frame[45:]).log_predictive_density(frame[5:45]).mean()
    for each in [model, make_pipeline(FunctionTransformer(), model)]:
        found = cross_val_score(each, frame, scoring=metrics.elppd, cv=halves)
        assert_allclose(found, expected)
