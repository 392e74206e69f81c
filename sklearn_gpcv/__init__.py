"""Gaussian process regression for scikit-learn, fitted by cross-validation."""

from . import design, kernels, metrics, plotting, scoring_rules
from ._adjoint import cv_loss_and_adjoint
from ._neighbors.estimator import NearestNeighborGaussianProcessRegressor
from ._regressor import CVGaussianProcessRegressor
from ._stacking.estimator import StackedGaussianProcessRegressor
from ._wrapped import predict_interval, predict_quantiles

__version__ = "0.5.0"
__all__ = [
    "CVGaussianProcessRegressor",
    "NearestNeighborGaussianProcessRegressor",
    "StackedGaussianProcessRegressor",
    "cv_loss_and_adjoint",
    "design",
    "kernels",
    "metrics",
    "plotting",
    "predict_interval",
    "predict_quantiles",
    "scoring_rules",
]
