"""The figures of `metrics.json`."""

import math

import pandas as pd
import torch
from torch import Tensor

from dfl.days import FEATURES, Days
from dfl.evaluation.backtest import Backtest, Record
from dfl.evaluation.health import WINDOW_DAYS
from dfl.evaluation.revenue import revenue_metrics
from dfl.evaluation.rivals import over_rivals, over_simple_rule
from dfl.losses.risk import cvar

# Figures that exist wherever a run has the baseline that they are measured against.
SHARES_OF_REGRET_SAVED = {"cost_saved": "forecast", "prescriptiveness": "saa"}
REGRETS = {"static_regret": "best_fixed_rule", "dynamic_regret": "best_quarterly_rule"}
# The central intervals whose coverage is measured, by their percent.
INTERVALS = {50: (0.25, 0.75), 80: (0.1, 0.9), 90: (0.05, 0.95)}


def metrics(result: Backtest) -> dict[str, float]:
    """The policy's figures under `test/`, and each baseline's under `baseline/NAME/`."""
    flat: dict[str, float] = {
        "test/days": len(result.days),
        "test/hindsight_profit": result.oracle.profit.sum().item(),
    }
    records = {"test": result.policy} | {f"baseline/{n}": r for n, r in result.baselines.items()}
    for prefix, record in records.items():
        flat |= {
            f"{prefix}/{name}": value for name, value in record_metrics(result, record).items()
        }
    has_times = FEATURES not in result.days.known.features
    if has_times and result.policy.forecasts:
        role, forecast = next(iter(result.policy.forecasts.items()))
        errors = forecast - result.forecast_outcomes[role]
        for name, power in (("mae", 1), ("rmse", 2)):
            by_hour = mean_by_hour(errors.abs() ** power, result.days).items()
            flat |= {f"test/{name}_hour_{hour:02}": mean ** (1 / power) for hour, mean in by_hour}
    for name, best in result.other_foresights.items():
        flat[f"test/hindsight_profit/{name}"] = best
        if best > 0:
            flat[f"test/share_of_hindsight/{name}"] = flat["test/profit"] / best
    if (share := break_even_rejections(result)) is not None:
        flat["test/break_even_rejection_share"] = share
    for prefix, found in (("lead", over_rivals(result)), ("gain", over_simple_rule(result))):
        if found is not None:
            ends = {"per_day": found.gain.mean, "low": found.gain.low, "high": found.gain.high}
            flat |= {f"test/{prefix}_{key}": at for key, at in ends.items() if math.isfinite(at)}
    if has_times:
        flat |= {f"test/rolling_share/{k}": v for k, v in rolling_shares(result).items()}
        flat |= {f"test/{k}": v for k, v in revenue_metrics(result.by_date(result.policy)).items()}
    return flat


def rolling_shares(result: Backtest) -> dict[str, float]:
    """The range of the policy's share of perfect foresight in any four weeks, for a ledger."""
    if len(result.days) < 2 * WINDOW_DAYS:
        return {}
    own, best = (
        each.daily_profit.unfold(0, WINDOW_DAYS, 1).sum(1)
        for each in (result.policy, result.oracle)
    )
    if not len(shares := (own / best)[best > 0]):
        return {}
    found = {"lowest": shares.min(), "median": shares.median(), "highest": shares.max()}
    return {name: share.item() for name, share in found.items()}


def break_even_rejections(result: Backtest) -> float | None:
    """The share of days on which the auction may reject a group before a schedule earns as much.

    The battery rests on such a day, and they are taken to be as profitable as any other.
    """
    if (single := result.baselines.get("single_schedule")) is None:
        return None
    own = result.policy.profit.sum().item()
    return min(max(1 - single.profit.sum().item() / own, 0.0), 1.0) if own > 0 else 0.0


def record_metrics(result: Backtest, record: Record) -> dict[str, float]:
    days, hours = result.days, result.days.known.hours
    profit, best = record.profit.sum().item(), result.oracle.profit.sum().item()
    found = {
        "profit": profit,
        "profit_per_day": profit / len(days),
        "regret_per_day": (best - profit) / len(days),
        "cvar_5": cvar(record.daily_profit, 0.05),
        "cvar_5_by_period": cvar(record.profit[hours > 0], 0.05),
    }
    if best > 0:
        found["share_of_hindsight"] = profit / best
    others = {name: other.profit.sum().item() for name, other in result.baselines.items()}
    for key, name in SHARES_OF_REGRET_SAVED.items():
        if name in others:
            # Where the baseline pursues more than profit, only those that do the same compare.
            own, theirs = (
                r.metrics.get("objective_regret") for r in (record, result.baselines[name])
            )
            if theirs is None:
                own, theirs = best - profit, best - others[name]
            if own is not None and theirs > 0:
                found[key] = 1 - own / theirs
    if regrets := {key: others[name] - profit for key, name in REGRETS.items() if name in others}:
        found |= regrets | {"worst_case_regret": best - profit}
    found |= record.metrics
    if record.in_hindsight:
        found["in_hindsight"] = 1
    for role, forecast in record.forecasts.items():
        of = "" if role == next(iter(result.forecast_outcomes)) else f"/{role}"
        error, weight = forecast - result.forecast_outcomes[role], hours / hours.sum()
        found[f"rmse{of}"] = (weight * error.square()).sum().sqrt().item()
        found[f"mae{of}"] = (weight * error.abs()).sum().item()
        if role == "price":
            found["rank_correlation"] = rank_correlation(forecast, days.outcomes[role], hours)
            found |= _percentage_error(error, days.outcomes[role], hours)
    if record.quantiles:
        price = days.outcomes["price"]
        for percent, (low, high) in INTERVALS.items():
            if low in record.quantiles and high in record.quantiles:
                inside = (record.quantiles[low] <= price) & (price <= record.quantiles[high])
                found[f"coverage_{percent}"] = ((inside * hours).sum() / hours.sum()).item()
    return found


def rank_correlation(forecast: Tensor, prices: Tensor, hours: Tensor) -> float:
    """The mean over days of Spearman's correlation within the day. A flat day counts as zero."""
    own, true = (
        pd.DataFrame(each.where(hours > 0, torch.nan).detach().numpy()).rank(axis=1)
        for each in (forecast, prices)
    )
    own, true = (each.sub(each.mean(axis=1), axis=0) for each in (own, true))
    norms = ((own**2).sum(axis=1) * (true**2).sum(axis=1)) ** 0.5
    return float(((own * true).sum(axis=1) / norms.clip(lower=1e-9)).mean())


def mean_by_hour(values: Tensor, days: Days) -> dict[int, float]:
    """The mean in each hour of the market's clock."""
    hour, hours = days.known.clock.long().flatten(), days.known.hours.flatten()
    sums = hour.bincount(hours * values.flatten())
    return {at: (sums[at] / n).item() for at, n in enumerate(hour.bincount(hours)) if n > 0}


def _percentage_error(error: Tensor, prices: Tensor, hours: Tensor) -> dict[str, float]:
    """The MAPE, as a share. It leaves out prices under 1% of the mean, which would decide it."""
    weights = hours * (prices.abs() > (prices.abs() * hours).sum() / hours.sum() / 100)
    shares = (error / prices).abs()[weights > 0]
    return {"mape": (shares @ weights[weights > 0] / weights.sum()).item()} if len(shares) else {}
