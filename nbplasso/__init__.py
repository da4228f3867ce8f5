"""Sparse Bayesian regression with the nonparametric Bayesian Lasso."""

from .estimators.bnplasso import BNPLasso
from .estimators.classifier import BNPLassoClassifier
from .estimators.counts import BNPLassoCounts
from .estimators.survival import BNPLassoSurvival
from .estimators.normal_means import normal_means
from .estimators.ordinal import BNPLassoOrdinal
from .estimators.rivals import (
    BayesianAdaptiveLasso,
    BayesianLasso,
    Horseshoe,
    SpikeSlabLasso,
)
from .posterior.comparison import compare
from .storage.models import load

__version__ = "0.1.0"

__all__ = [
    "BNPLasso",
    "BNPLassoClassifier",
    "BNPLassoCounts",
    "BNPLassoOrdinal",
    "BNPLassoSurvival",
    "BayesianAdaptiveLasso",
    "BayesianLasso",
    "Horseshoe",
    "SpikeSlabLasso",
    "compare",
    "load",
    "normal_means",
]
