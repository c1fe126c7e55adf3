"""Where a run may differ from its market, for the list of assumptions in its report."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dfl.markets.clock import as_clock, as_hour
from dfl.markets.rules import MEANINGS, MarketRules, Rule

_SIGNS = {"€": "EUR", "$": "USD", "£": "GBP"}
_STRICT_IF_LOWER = ("max_blocks", "max_bid_steps", "max_price", "gate_closure_hour")
_STRICT_IF_HIGHER = ("min_price", "bid_lead_minutes", "linked_blocks")
_STRICT_IF_A_MULTIPLE = ("lot_mw", "reserve_lot_mw", "price_tick", "bid_minutes")
_FORECASTS = {
    "forecasts.wind_and_solar_due": (r"wind|solar|\bpv\b|renewable", "wind and solar forecasts"),
    "forecasts.load_due": (r"load|demand|consumption", "load forecasts"),
}


def market_assumptions(
    problem: Any, data: Mapping[str, Any], steps: Mapping[str, int]
) -> Iterator[str]:
    """A sentence for each.

    Args:
        problem: The asset.
        data: The run's `data` section.
        steps: The shortest period of each test day in minutes, by its date.
    """
    if (rules := problem.market_rules) is None:
        writes_orders = problem.submits_orders or problem.venues not in ((), ("day_ahead",))
        if writes_orders or (problem.venues and problem.reaction):
            yield (
                "No market is named, so the gate, the lots and the price limits are only those "
                "of the settings. Add market=NAME for an exchange's own rules."
            )
        return
    days, market = sorted(steps), f"market={rules.name}"
    used = [rule for rule in _in_test(rules, days) if _applies(rule, problem)]
    if assumed := [_named(rule) for rule in used if rule.assumed]:
        yield (
            f"These rules of {market} could not be confirmed on the operator's own pages: "
            f"{'; '.join(assumed)}. `dfl markets` says why."
        )
    if early := [
        f"{_named(r)}, from {r.valid_from}"
        for r in used
        if r.since > days[0] and _is_first(r, rules)
    ]:
        yield f"The test also applies these rules to days before they held: {'; '.join(early)}."
    if own := [text for text, is_strict in _own_settings(problem, rules, data) if not is_strict]:
        yield f"These settings take the place of the rules of {market}: {', '.join(own)}."
    if short := [day for day in days if short_periods(problem, day, steps[day])]:
        yield (
            f"On {len(short):,} test days, {short_periods(problem, short[0], steps[short[0]])}. "
            "The backtest trades each by itself; data.step gives the market's periods."
        )
    yield from _late_forecasts(rules, data)
    stated, currency = str(data.get("currency") or ""), rules.value("currency")
    if (
        stated
        and currency
        and _SIGNS.get(stated, stated.upper()) != currency
        and data.get("name") != "simulated"
    ):
        yield f"The price limits of {market} are in {currency}, and the data is in {stated}."


def stricter_settings(problem: Any, data: Mapping[str, Any]) -> list[str]:
    """A sentence on the settings that allow less than the market does, if there are any."""
    rules = problem.market_rules
    own = rules and [text for text, is_strict in _own_settings(problem, rules, data) if is_strict]
    return (
        [f"These settings are stricter than market={rules.name}: {', '.join(own)}."] if own else []
    )


def short_periods(problem: Any, day: Any, minutes: int) -> str | None:
    """A clause, if the data's periods are shorter than the market's on that day."""
    rules = problem.market_rules
    if hasattr(problem, "stages"):  # Each of them joins the data's periods into its own.
        return None
    shortest = rules and rules.value(f"{problem.venues[0]}.period_minutes", day)
    if shortest and minutes < shortest:
        return f"the data has periods of {minutes} minutes, and the market's shortest is {shortest}"
    return None


def _in_test(rules: MarketRules, days: Sequence[str]) -> list[Rule]:
    first = rules.in_force(days[0]).values()
    return [rule for rule in rules.rules if rule in first or days[0] < rule.since <= days[-1]]


def _applies(rule: Rule, problem: Any) -> bool:
    """Whether it shapes this run's decisions."""
    setting, rules = MEANINGS[rule.name].setting, problem.market_rules
    if hasattr(problem, "stages") and not hasattr(problem, setting or ""):
        return problem.follows_rule(rule.name) or MEANINGS[rule.name].kind == "zone"
    if rule.name == "reserves.published":
        return False
    if setting is None:
        return MEANINGS[rule.name].kind in ("zone", "time") and rule.venue != "forecasts"
    return setting in rules.problem_settings(problem) and setting not in rules.overridden


def _is_first(rule: Rule, rules: MarketRules) -> bool:
    return rule == next(each for each in rules.rules if each.name == rule.name)


def _named(rule: Rule) -> str:
    text = f"the {rule.venue.replace('_', '-')} {MEANINGS[rule.name].text}".replace("  ", " ")
    return text if rule.name == "reserves.products" else f"{text} ({rule.shown})"


def _own_settings(
    problem: Any, rules: MarketRules, data: Mapping[str, Any]
) -> Iterator[tuple[str, bool]]:
    """Each as the user would type it, and whether it is stricter than the market's rule."""
    asked = rules.problem_settings(problem)
    for key in (key for key in rules.overridden if key in asked):
        value = getattr(problem, key)
        text = "problem.reserves" if key == "reserves" else f"problem.{key}={_spelled(value)}"
        # The rule may have changed, and the setting must then be within each version of it.
        versions = [rule.value for rule in rules.rules if MEANINGS[rule.name].setting == key]
        yield text, all(_is_stricter(key, value, each) for each in versions or [asked[key]])
    for stage, own in getattr(problem, "stages", {}).items():
        for key in (key for key in own if key not in ("fee_per_mwh", "orders")):
            yield f"problem.stages.{stage}.{key}={_spelled(own[key])}", False
    for key, value in rules.data_settings(problem).items():
        own = data.get(key)
        if key.endswith("_hour") and own is not None:
            own, value = (as_clock(as_hour(key, each)) for each in (own, value))
        if key != "timezone" and own != value:
            yield f"data.{key}={_spelled(own)}", _is_stricter(key, own, value)


def _is_stricter(key: str, own: Any, of_market: Any) -> bool:
    if own is None or of_market is None:
        return False
    if key in _STRICT_IF_A_MULTIPLE:
        return bool(own >= of_market and round(own / of_market, 9).is_integer())
    if key in _STRICT_IF_LOWER:
        return bool(own <= of_market)
    return key in _STRICT_IF_HIGHER and bool(own >= of_market)


def _spelled(value: Any) -> str:
    return "null" if value is None else str(value).replace("True", "true").replace("False", "false")


def _late_forecasts(rules: MarketRules, data: Mapping[str, Any]) -> Iterator[str]:
    gate = as_clock(as_hour("gate_closure_hour", data.get("gate_closure_hour", 12)))
    for name, (pattern, kind) in _FORECASTS.items():
        listed = map(str, data.get("known_ahead") or ())
        columns = [each for each in listed if re.search(pattern, each.lower().replace("_", " "))]
        if columns and (due := rules.value(name)) and due > gate:
            yield (
                f"The policy takes {' and '.join(columns)} as known at the gate, at {gate}. The "
                f"grid operators' public {kind} are due only at {due}, so unless yours come from "
                "an earlier source, the result is too high."
            )
