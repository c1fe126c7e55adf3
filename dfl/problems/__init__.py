"""Assets in markets: what is feasible, what a decision earns, and the best one for an outcome."""

from dfl.problems.base import PriceProblem, Problem
from dfl.problems.battery import Battery
from dfl.problems.farm import Farm, FarmOffers
from dfl.problems.hydrogen_plant import HydrogenPlant
from dfl.problems.own import CvxpyProblem
from dfl.problems.real_time_battery import RealTimeBattery, StoredValues
from dfl.problems.reserve_battery import ReserveBattery
from dfl.problems.reserve_products import Reserve
from dfl.problems.storage_offers import StorageOffers
from dfl.problems.wind_offer import WindOffer, WindOutcome
from dfl.problems.wind_storage import WindStorage
from dfl.publication import Published

__all__ = [
    "Battery",
    "CvxpyProblem",
    "Farm",
    "FarmOffers",
    "HydrogenPlant",
    "PriceProblem",
    "Problem",
    "Published",
    "RealTimeBattery",
    "Reserve",
    "ReserveBattery",
    "StorageOffers",
    "StoredValues",
    "WindOffer",
    "WindOutcome",
    "WindStorage",
]
