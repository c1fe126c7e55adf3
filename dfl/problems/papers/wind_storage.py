"""A wind farm with storage behind its meter, under one imbalance price or two."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from dfl.errors import check_choice, check_number, option
from dfl.problems.base import Cleared, Problem, Reaction, check_size, check_storage, each_day
from dfl.problems.papers.wind_offer import WIND_OUTCOMES, WindOutcome, penalties
from dfl.solvers.papers.plant import Market
from dfl.solvers.papers.storage_rules import best_day
from dfl.solvers.storage import Storage


class Rules(NamedTuple):
    """A day's offers, and net discharge = plan + gain @ (production − expected), all in MW.

    `gain` is (..., periods, periods). What lies above its diagonal is never used.
    """

    offer: Tensor
    expected: Tensor
    plan: Tensor
    gain: Tensor


@dataclass(frozen=True, kw_only=True)
class WindStorage(Problem[WindOutcome]):
    """Decides the offer, the charge and the discharge, as (..., periods, 3).

    The storage charges from the farm alone. Each day starts at `initial_soc`, and the difference at
    its end is priced at the day's mean price, less the losses of selling or restoring it. The
    defaults are Table II of Stratigakos, Camal, Michiorri and Kariniotakis (2022), for 100 MW.

    Paper: https://doi.org/10.1109/TPWRS.2022.3152667

    Args:
        capacity_mw: The wind farm's.
        capacity_mwh, charge_mw, discharge_mw: The storage's size and its limits on power.
        charge_efficiency, discharge_efficiency: The shares of energy that each direction keeps.
        initial_soc: The state of charge at the start, as a share of `capacity_mwh`.
        accuracy_weight: k of Eq. 17a. It steers the forest and the chain, and not the settlement.
        settles_imbalance: Whether Eq. 17a settles the expected imbalance at the middle of its two
            prices. In the paper it is free, so that offering more than the plant makes pays.
        curtail: Whether the plant sells and delivers nothing at a negative day-ahead price. The
            storage may then still charge from the wind.

    Example:
        >>> WindStorage(capacity_mw=50, capacity_mwh=25).storage.max_mwh  # in shares of the farm
        0.5
    """

    capacity_mw: float = 100.0
    capacity_mwh: float = 50.0
    charge_mw: float = 25.0
    discharge_mw: float = 10.0
    charge_efficiency: float = 0.8
    discharge_efficiency: float = 0.9
    initial_soc: float = 0.5
    accuracy_weight: float = 0.75
    settles_imbalance: bool = False
    curtail: bool = False

    published: ClassVar = WIND_OUTCOMES
    feature_recipe: ClassVar = "plant"
    reaction: ClassVar = Reaction(
        "production",
        ("offer_mw",),
        ("offer_mw", "charge_mw", "discharge_mw", "soc_mwh"),
        ("offer_mw",),
    )

    def __post_init__(self) -> None:
        check_storage(self)
        check_size("capacity_mw", self.capacity_mw)
        check_number("accuracy_weight", self.accuracy_weight, at_least=0, at_most=1)
        for name in ("settles_imbalance", "curtail"):
            check_choice(name, getattr(self, name), (True, False))

    @cached_property
    def storage(self) -> Storage:
        """In shares of the farm's capacity."""
        unit, start = self.capacity_mw, self.initial_soc * self.capacity_mwh / self.capacity_mw
        powers = self.charge_mw / unit, self.discharge_mw / unit
        efficiencies = self.charge_efficiency, self.discharge_efficiency
        return Storage(*powers, *efficiencies, 0, self.capacity_mwh / unit, start, 0, 0, torch.inf)

    def clear(self, submission: Rules | Tensor, outcome: WindOutcome, hours: Tensor) -> Cleared:
        """The storage follows the submitted `Rules` as the production comes in."""
        if not isinstance(submission, Rules):
            return Cleared(submission)
        return Cleared(self.operate(submission, outcome.production, hours, outcome.price))

    def dispatch(self, submitted: Tensor, price: Tensor, hours: Tensor) -> dict[str, Tensor]:
        return {"offer_mw": submitted * (price >= 0) if self.curtail else submitted}

    def operate(
        self, rules: Rules, production: Tensor, hours: Tensor, price: Tensor | None = None
    ) -> Tensor:
        """Follow the rules through the day, each action saturated at what the storage can do.

        With the day-ahead `price`, the plant stops where `curtail` says so.
        """
        errors = (production - rules.expected) * (hours > 0)
        wishes = rules.plan + (rules.gain.tril() @ errors[..., None])[..., 0]
        wishes = wishes.maximum(-production.clamp(0, self.charge_mw)).clamp(max=self.discharge_mw)
        if self.curtail and price is not None:
            wishes = wishes.where(price >= 0, wishes.clamp(max=0))
            rules = rules._replace(offer=rules.offer * (price >= 0))
        moves = self.storage.stored((-wishes).relu(), wishes.relu()) * hours
        levels = bounded_levels(self.initial_soc * self.capacity_mwh, moves, self.capacity_mwh)
        rates = levels.diff() / hours.clamp(min=1e-9)
        charge, discharge = (
            rates.relu() / self.charge_efficiency,
            (-rates).relu() * self.discharge_efficiency,
        )
        return torch.stack([rules.offer.clamp(0, self.capacity_mw), charge, discharge], dim=-1)

    def settle(self, decision: Tensor, outcome: WindOutcome, hours: Tensor | float = 1.0) -> Tensor:
        offer, charge, discharge = decision.unbind(-1)
        output = outcome.production + discharge - charge
        traded = (outcome.price * output - penalties(outcome).cost(output - offer)) * hours
        if self.curtail:
            traded = traded * (outcome.price >= 0)
        return traded + self.end_value(
            decision, outcome, torch.as_tensor(hours).to(offer).expand_as(offer)
        )

    def profit_by_kind(
        self, decision: Tensor, outcome: WindOutcome, hours: Tensor
    ) -> dict[str, Tensor]:
        offer, charge, discharge = decision.unbind(-1)
        running = hours * (outcome.price >= 0) if self.curtail else hours
        surplus = outcome.production + discharge - charge - offer
        return {
            "output at the day-ahead price": outcome.price * outcome.production * running,
            "energy moved by the storage": outcome.price * (discharge - charge) * running,
            "imbalance": -penalties(outcome).cost(surplus) * running,
            "charge left at the day's end": self.end_value(decision, outcome, hours),
        }

    def end_value(self, decision: Tensor, outcome: WindOutcome, hours: Tensor) -> Tensor:
        """What the day's change of level is worth, in its last period."""
        gained = self._gained(decision, hours)[..., -1:]
        worth = gained * (outcome.price * hours).sum(-1, keepdim=True) / hours.sum(-1, keepdim=True)
        is_last = (hours > 0) & (hours.flip(-1).cumsum(-1).flip(-1) == hours)
        return is_last * (worth * self.discharge_efficiency).minimum(worth / self.charge_efficiency)

    def solve(self, outcome: WindOutcome, hours: Tensor | float = 1.0) -> Tensor:
        shares = outcome._replace(production=outcome.production / self.capacity_mw)
        hours = torch.as_tensor(hours).to(outcome.price).expand_as(outcome.price)
        decision = hours.new_zeros(*hours.shape, 3)
        each_day(
            lambda *day: best_day(self.storage, Market(*day), curtail=self.curtail)[0],
            decision,
            (*shares, hours),
            threads=torch.get_num_threads(),
        )
        return decision.clamp(min=0) * self.capacity_mw

    def starting_at(self, soc_mwh: float) -> Self:
        check_number(option("soc_mwh"), soc_mwh, at_least=0, at_most=self.capacity_mwh)
        return replace(self, initial_soc=soc_mwh / self.capacity_mwh)

    def imbalance_price(self, outcome: WindOutcome) -> Tensor:
        """What Eq. 17a pays for a surplus, and charges for a shortfall."""
        return (outcome.up_price + outcome.down_price) / 2 * self.settles_imbalance

    def outcome(self, columns: Mapping[str, Tensor]) -> WindOutcome:
        return WindOutcome(*(columns[role] for role in self.roles))

    def target(self, outcome: WindOutcome) -> Tensor:
        return outcome.production

    def columns(self, decision: Tensor, outcome: WindOutcome, hours: Tensor) -> dict[str, Tensor]:
        columns = dict(
            zip(("offer_mw", "charge_mw", "discharge_mw"), decision.unbind(-1), strict=True)
        )
        level = self.initial_soc * self.capacity_mwh + self._gained(decision, hours)
        return columns | {"soc_mwh": level, "end_value": self.end_value(decision, outcome, hours)}

    def assumptions(self, figures: Mapping[str, float], currency: str) -> list[str]:
        return [
            *super().assumptions(figures, currency),
            "Each day starts at the same state of charge. What the day before gained or lost is "
            "settled at that day's mean price, without being traded.",
            "The storage reacts to a period's mean production within that same period, and does "
            "not wear.",
        ]

    def _gained(self, decision: Tensor, hours: Tensor) -> Tensor:
        return (self.storage.stored(decision[..., 1], decision[..., 2]) * hours).cumsum(-1)


def bounded_levels(start: float, moves: Tensor, most: float) -> Tensor:
    """The level at the start and after each move, held between 0 and `most`.

    A level depends only on the moves since it last met a bound. Stating the gradient that way
    spares autograd two nodes for every period.
    """
    steps = np.moveaxis(moves.detach().cpu().numpy(), -1, 0)
    path = np.full((len(steps) + 1, *steps.shape[1:]), start, dtype=steps.dtype)
    for period, step in enumerate(steps):
        path[period + 1] = np.minimum(np.maximum(path[period] + step, 0), most)
    levels = torch.from_numpy(path).movedim(0, -1).to(moves)
    if not moves.requires_grad:
        return levels
    is_held = levels[..., :-1] + moves.detach() != levels[..., 1:]
    periods = torch.arange(1, levels.shape[-1], device=moves.device)
    last_held = torch.nn.functional.pad((periods * is_held).cummax(-1).values, (1, 0))
    sums = torch.nn.functional.pad((moves - moves.detach()).cumsum(-1), (1, 0))
    return levels + sums - sums.gather(-1, last_held)
