"""Assets in markets: what is feasible, what a decision earns, and the best one in hindsight."""

from dfl.problems.battery import Battery
from dfl.problems.own import CvxpyProblem
from dfl.problems.wind_offer import WindOffer, WindOutcome

__all__ = ["Battery", "CvxpyProblem", "WindOffer", "WindOutcome"]
