"""Sparse Bayesian regression with the nonparametric Bayesian Lasso."""

from .estimators.bnplasso import BNPLasso

__version__ = "0.1.0"

__all__ = [
    "BNPLasso",
]
