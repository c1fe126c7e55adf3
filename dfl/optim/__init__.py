"""Optimizers for decision rules."""

from dfl.optim.olnv import OLNV

__all__ = ["OLNV"]
