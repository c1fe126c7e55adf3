"""Policies that make hour-ahead stacks of offers for a wind farm with storage."""

from dfl.policies.offer_stacks.competitive import CompetitiveRule, StackPolicy

__all__ = ["CompetitiveRule", "StackPolicy"]
