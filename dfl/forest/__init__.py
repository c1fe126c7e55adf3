"""Prescriptive forests: trees that split on the cost of decisions, and not on forecast error."""

from dfl.forest.estimator import PrescriptiveForest
from dfl.forest.tasks import BatteryTask, CvxpyTask, OfferTask

__all__ = ["BatteryTask", "CvxpyTask", "OfferTask", "PrescriptiveForest"]
