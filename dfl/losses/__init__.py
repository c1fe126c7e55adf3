"""Losses on a price forecast or an offer. All are built as `Loss(problem)` and called alike."""

from dfl.losses.hybrid import Hybrid
from dfl.losses.mse import MSE
from dfl.losses.newsvendor import Newsvendor
from dfl.losses.spo_plus import SPOPlus

__all__ = ["MSE", "Hybrid", "Newsvendor", "SPOPlus"]
