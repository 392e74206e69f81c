"""Kernels beyond scikit-learn's own."""

from ._auto import AutoKernel

__all__ = ["AutoKernel"]
