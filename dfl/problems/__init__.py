"""Assets in markets: what is feasible, what a decision earns, and the best one in hindsight."""

from dfl.problems.battery import Battery

__all__ = ["Battery"]
