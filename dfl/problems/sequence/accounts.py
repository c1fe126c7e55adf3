"""What each market of a sequence pays, and the assumptions behind that."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from torch import Tensor

from dfl.markets.stages import REAL_TIME, RESERVES
from dfl.problems.battery.assumptions import cost_assumptions, cycle_assumptions
from dfl.problems.battery.costs import Tariff
from dfl.problems.sequence.clearing import ACTIVATED, CALLED, FAILED, IS_CLEARED, PRICE, VOLUME
from dfl.solvers.storage import Storage

if TYPE_CHECKING:
    from dfl.problems.sequence.problem import MarketSequence


def by_kind(
    problem: "MarketSequence", decision: Tensor, outcome: Tensor, hours: Tensor
) -> dict[str, Tensor]:
    """Each market's revenue in each period, and the costs as negative amounts."""
    prices, energy = outcome[..., PRICE, :], len(problem.energy)
    costs = problem.costs_by_kind(problem.net_mw(decision) * hours)
    found, fees = {}, costs["fees"]
    for place, name in enumerate(problem.traded):
        mwh = decision[..., place] * hours
        is_paid = 1 if place < energy else 1 - decision[..., FAILED]
        found[name] = prices[..., place] * mwh * is_paid
        stage = problem.stage(name if place < energy else RESERVES)
        fees = fees - Tariff.on_trades(stage.fee_per_mwh).cost(mwh)
    if problem.activation:
        last = prices[..., energy - 1]
        found["activation"] = last * decision[..., ACTIVATED] * hours
        found["cost of activation"] = (
            -cycling_cost(problem.untolled, last) * decision[..., CALLED] * hours
        )
    return found | {"wear": costs["wear"], "fees": fees}


def cycling_cost(storage: Storage, price: Any) -> Any:
    """The wear, the fees and the losses of a MWh that goes into the battery and out again.

    A period's mean flow hides that. Calls come in bursts, between which the battery buys back.
    """
    lost = 1 - storage.charge_efficiency * storage.discharge_efficiency
    return storage.wear_cost_per_mwh + lost * price.clip(min=0)


def figures(
    problem: "MarketSequence", decision: Tensor, outcome: Tensor, hours: Tensor
) -> dict[str, float]:
    """A stage has `added` the profit of the position after it, less that of the one before."""
    kinds, real = by_kind(problem, decision, outcome, hours), hours > 0
    found = {f"revenue/{name}": amounts.sum().item() for name, amounts in kinds.items()}
    energy, before = len(problem.energy), 0.0
    for name in problem.markets:
        place = -1 if name == RESERVES else problem.energy.index(name)
        so_far = decision.clone()
        so_far[..., place + 1 : energy] = 0
        if name == RESERVES:  # Activated energy counts with the market that buys it back.
            so_far[..., ACTIVATED] = 0
        profit = problem.settle(so_far, outcome, hours).sum().item()
        found[f"added/{name}"], before = profit - before, profit
        found[f"skipped_days/{name}"] = int(
            (outcome[..., IS_CLEARED, place] * real == 0).all(1).sum()
        )
        own, volume = decision[..., place].abs() * hours, outcome[..., VOLUME, place] * hours
        if name != RESERVES:
            found[f"traded_mwh/{name}"] = own.sum().item()
        if name != RESERVES and volume.any() and own.any():
            found[f"market_share/{name}"] = (
                own.sum() / volume[own > 0].sum().clamp(min=1e-9)
            ).item()
            found[f"periods_above_volume/{name}"] = int((own > volume + 1e-9).sum())
    if problem.max_cycles_per_day is not None:
        sold = (problem.net_mw(decision).clamp(min=0) * hours).sum(-1)
        found["days_over_cycle_cap"] = int(
            (sold > 1.001 * problem.storage.max_discharged_mwh).sum()
        )
    if problem.products:
        found["reserves_failed_hours"] = (decision[..., FAILED] * hours).sum().item()
    return found


def assumptions(
    problem: "MarketSequence", found: Mapping[str, float], currency: str
) -> Iterator[str]:
    taker, *others = cost_assumptions(problem, "The battery is a price taker in every market")
    has_fees = any(problem.stage(name).fee_per_mwh for name in problem.markets)
    yield from ["The battery is a price taker in every market." if has_fees else taker, *others]
    for name in problem.auctions:
        if (share := found.get(f"market_share/{name}")) is not None:
            above = found[f"periods_above_volume/{name}"]
            more = f", and more than all of it in {above:,.0f} periods" * bool(above)
            cap = "" if problem.max_volume_share else " Its trades had no cap."
            yield f"Where it traded in {name}, it was {share:.1%} of the volume{more}.{cap}"
        elif name != "day_ahead" and found.get(f"traded_mwh/{name}"):
            yield f"The data has no {name}_volume, so that auction is taken to absorb any trade."
    if groups := [name for name in problem.auctions if problem.battery_in(name).bids_groups]:
        yield (
            f"In {', '.join(groups)}, the exchange takes exclusive groups, and always accepts the "
            "block with the highest surplus. A thin auction may reject it. The baseline "
            "`schedules` does without groups."
        )
    if problem.products:
        yield "Every reserve offer is accepted at the published price, even if it is paid as bid."
        yield (
            "Activation is exactly as expected, and is settled at the last energy price."
            if problem.activation
            else "Reserves are never activated. Set problem.activation to what you expect."
        )
    if hours := found.get("reserves_failed_hours"):
        yield (
            f"For {hours:,g} hours, the energy markets did not let the battery keep its reserves. "
            "They earn nothing then, and no penalty is charged."
        )
    if days := found.get("days_over_cycle_cap"):
        yield f"On {days:,.0f} days, the reserves took more than problem.max_cycles_per_day."
    if REAL_TIME in problem.markets:
        yield "Earlier trades are financial, and any difference is settled at the real-time price."
        yield from problem.of(REAL_TIME).assumptions(found, currency)[1 + len(others) :]
    else:
        yield from cycle_assumptions(problem, found)
        yield from problem.life_assumptions(found)
    if problem.terminal == "free":
        yield "The battery is refilled for nothing at midnight (problem.terminal=free)."
