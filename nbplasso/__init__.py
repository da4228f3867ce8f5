"""Sparse Bayesian regression with the nonparametric Bayesian Lasso."""

__version__ = "0.1.0"
