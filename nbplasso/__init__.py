"""Sparse Bayesian regression with the nonparametric Bayesian Lasso."""

from .estimators.bnplasso import BNPLasso
from .estimators.classifier import BNPLassoClassifier
from .estimators.rivals import (
    BayesianAdaptiveLasso,
    BayesianLasso,
    Horseshoe,
    SpikeSlabLasso,
)
from .means.function import normal_means
from .posterior.comparison import compare
from .storage.models import load

__version__ = "0.1.0"

__all__ = [
    "BNPLasso",
    "BNPLassoClassifier",
    "BayesianAdaptiveLasso",
    "BayesianLasso",
    "Horseshoe",
    "SpikeSlabLasso",
    "compare",
    "load",
    "normal_means",
]
