"""A market's rules: what each says, from when it holds, and where it comes from."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeVar

from dfl.arguments import arguments_of
from dfl.errors import InputError, check_choice, check_number, suggest
from dfl.markets.clock import as_clock, as_hour, check_timezone
from dfl.markets.reserves import as_reserves

Asset = TypeVar("Asset")


class Meaning(NamedTuple):
    """What a rule is about, and the setting of the problem that it fills, if any."""

    text: str
    kind: str
    setting: str | None = None
    may_change: bool = True
    """False if it shapes the features or the days, so that one run cannot follow two values."""


_OF_ORDERS = {
    "period_minutes": Meaning("shortest period in minutes", "count"),
    "min_price": Meaning("lowest limit price", "price", "min_price"),
    "max_price": Meaning("highest limit price", "price", "max_price"),
    "price_tick": Meaning("price tick", "size", "price_tick"),
    "lot_mw": Meaning("lot in MW", "size", "lot_mw"),
    "max_curve_points": Meaning("limit on points in a curve", "count"),
}
MEANINGS = {
    "timezone": Meaning("clock", "zone", may_change=False),
    "day_timezone": Meaning("zone whose midnight starts the day", "zone", may_change=False),
    "currency": Meaning("currency", "text", may_change=False),
    "day_ahead.gate": Meaning("gate closure", "time", may_change=False),
    "day_ahead.published": Meaning("publication of prices", "time", may_change=False),
    **{f"day_ahead.{name}": meaning for name, meaning in _OF_ORDERS.items()},
    "day_ahead.max_blocks": Meaning("limit on blocks in a group", "count", "max_blocks"),
    "day_ahead.linked_blocks": Meaning("linking of a block's two sides", "switch", "linked_blocks"),
    "day_ahead.max_linked_orders": Meaning("limit on linked orders in groups", "count"),
    **{
        f"ida{number}.{name}": Meaning(text, "time", may_change=False)
        for number in (1, 2, 3)
        for name, text in (("gate", "gate closure"), ("published", "publication of prices"))
    },
    "ida3.first_period": Meaning("start of the first period", "time", may_change=False),
    **{f"intraday.{name}": meaning for name, meaning in _OF_ORDERS.items()},
    "intraday.max_blocks": Meaning("limit on blocks in a group", "count"),
    "intraday.linked_blocks": Meaning("linking of a block's two sides", "switch"),
    **{f"real_time.{name}": meaning for name, meaning in _OF_ORDERS.items()},
    "real_time.max_bid_steps": Meaning("limit on steps in a curve", "count", "max_bid_steps"),
    "real_time.bid_minutes": Meaning("life of a curve in minutes", "count", "bid_minutes", False),
    "real_time.bid_lead_minutes": Meaning(
        "lead of bids in minutes", "count", "bid_lead_minutes", False
    ),
    "reserves.gate": Meaning("gate closure", "time", may_change=False),
    "reserves.published": Meaning("publication of results", "time", may_change=False),
    "reserves.products": Meaning("products", "products", "reserves"),
    "reserves.lot_mw": Meaning("lot and smallest offer in MW", "size", "reserve_lot_mw"),
    "forecasts.load_due": Meaning("deadline for the public load forecast", "time"),
    "forecasts.wind_and_solar_due": Meaning("deadline for public wind and solar forecasts", "time"),
}
"""The rules that a preset may state. The part before the dot is the venue."""
DATA_SETTINGS = (
    *("timezone", "day_timezone", "gate_timezone", "gate_closure_hour", "day_ahead_published_hour"),
)
"""Those that a market may fill."""
FORMER_FLOOR = -500.0
"""The default of `min_price` in earlier releases, which their runs hold without anyone's wish."""


@dataclass(frozen=True)
class Rule:
    """One value of one rule.

    Args:
        name: Such as `day_ahead.min_price`. `docs/adding-a-market.md` lists them.
        value: What the rule says.
        valid_from: The first delivery day on which it holds, or `"unknown"`.
        source: Where it is stated.
        checked: The day on which it was looked up there.
        assumed: Why it could not be confirmed, if it could not.
        note: Anything else that a trader should know of it.

    Example:
        >>> Rule("day_ahead.min_price", -600, valid_from="2026-05-29").venue
        'day_ahead'
    """

    name: str
    value: Any
    valid_from: str = "unknown"
    source: str = ""
    checked: str = "unknown"
    assumed: str = ""
    note: str = ""

    def __post_init__(self) -> None:
        if self.name not in MEANINGS:
            raise InputError(f"there is no rule {self.name}; {suggest(self.name, MEANINGS)}")
        for key in ("source", "assumed", "note"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f"{key} of {self.name} must be a text in quotes")
        for key in ("valid_from", "checked"):
            object.__setattr__(self, key, _as_date(f"{key} of {self.name}", getattr(self, key)))
        object.__setattr__(self, "value", _checked(self.name, self.value))

    @property
    def venue(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def shown(self) -> str:
        """The value as a reader would write it."""
        if MEANINGS[self.name].kind == "products":
            return ", ".join(each.name for each in self.value)
        if isinstance(self.value, bool):
            return "yes" if self.value else "no"
        return self.value if isinstance(self.value, str) else f"{self.value:g}"

    @property
    def since(self) -> str:
        """`valid_from`, in a form that sorts an unknown date first."""
        return "" if self.valid_from == "unknown" else self.valid_from


@dataclass(frozen=True)
class MarketRules:
    """All the rules of one market, each with its history. `preset` reads them.

    A rule's earliest value also stands in for the days before it.

    Args:
        name: What `market=` calls it.
        title: What it is, in a few words.
        rules: Each is a `Rule`, or its arguments.
        overridden: The problem's settings that the user has chosen, and that no rule changes.

    Example:
        >>> from dfl.markets import preset
        >>> sdac = preset("sdac")
        >>> sdac.value("day_ahead.min_price", "2024-06-12"), sdac.value("day_ahead.min_price")
        (-500.0, -600.0)
    """

    name: str
    title: str = ""
    rules: tuple[Rule, ...] = ()
    overridden: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        rules = [each if isinstance(each, Rule) else Rule(**each) for each in self.rules]
        rules.sort(key=lambda rule: ([*MEANINGS].index(rule.name), rule.since))
        object.__setattr__(self, "rules", tuple(rules))
        object.__setattr__(self, "overridden", tuple(sorted({*self.overridden})))
        for earlier, later in pairwise(rules):
            if earlier.name == later.name:
                _check_change(earlier, later)

    @classmethod
    def of(cls, given: Any) -> Self:
        """From itself, or from what `as_plain` makes of it."""
        if isinstance(given, cls):
            return given
        try:
            return cls(**given)
        except TypeError:
            raise InputError("market_rules is filled by market=NAME; leave it out") from None

    @property
    def venues(self) -> set[str]:
        return {rule.venue for rule in self.rules}

    @property
    def changes(self) -> list[str]:
        """The days from which some rule holds, in order."""
        return sorted({rule.since for rule in self.rules} - {""})

    def in_force(self, day: Any = None) -> dict[str, Rule]:
        """Each rule as it holds on that delivery day, or else in its latest form."""
        found: dict[str, Rule] = {}
        for rule in self.rules:
            if day is None or rule.name not in found or rule.since <= str(day)[:10]:
                found[rule.name] = rule
        return found

    def value(self, name: str, day: Any = None) -> Any:
        """What the rule of that name says, or None if the market has none."""
        rule = self.in_force(day).get(name)
        return None if rule is None else rule.value

    def problem_settings(self, problem: Any, day: Any = None) -> dict[str, Any]:
        """What the rules ask of those settings that `problem` has a use for."""
        idle = {each.key for each in problem.idle_settings() if each.key.endswith("_blocks")}
        return {
            setting: rule.value
            for rule in self.in_force(day).values()
            if rule.venue in problem.venues and (setting := MEANINGS[rule.name].setting)
            if hasattr(problem, setting) and f"problem.{setting}" not in idle
        }

    def data_settings(self, problem: Any) -> dict[str, Any]:
        """The clock and the gate, as keywords of `MarketDataModule`."""
        clock = self.value("timezone")
        day_zone = self.value("day_timezone") or clock
        found = {"timezone": clock, "day_timezone": day_zone}
        found["gate_timezone"] = None if clock == day_zone else clock
        # Each stage of a sequence has a gate of its own, and the data's is the day-ahead auction's.
        venues = ("day_ahead",) if hasattr(problem, "stages") else problem.venues
        gates = [gate for venue in venues if (gate := self.value(f"{venue}.gate"))]
        published = self.value("day_ahead.published") if _trades_later(problem.venues) else None
        times = {
            "gate_closure_hour": min(gates, default=None),
            "day_ahead_published_hour": published,
        }
        found |= {key: round(as_hour(key, time), 6) for key, time in times.items() if time}
        return {key: value for key, value in found.items() if value is not None}

    def applied_to(self, problem: Asset, chosen: Collection[str] | None = None) -> Asset:
        """The problem under the latest rules, which also knows those of earlier days.

        A setting that differs from its class's default is the user's own, and stays. So do those
        that are `chosen`, which by default are the arguments that the problem was built with.

        Raises:
            InputError: If the market has no venue for this problem.
        """
        own: Any = problem
        if chosen is None:
            chosen = () if own.market_rules else arguments_of(own)
        self._check_suits(own, chosen)
        if "market_rules" not in getattr(own, "__dataclass_fields__", ()):
            return problem
        settings, defaults = self.problem_settings(own), {f.name: f.default for f in fields(own)}
        if own.market_rules is None:
            kept = {key for key in settings if key in chosen or _is_own(own, key, defaults)}
        else:
            kept = {*own.market_rules.overridden, *(key for key in settings if key in chosen)}
        relevant = tuple(rule for rule in self.rules if _concerns(rule, own.venues))
        rules = replace(self, rules=relevant, overridden=tuple(kept))
        filled = {key: value for key, value in settings.items() if key not in kept}
        try:
            return replace(own, **filled, market_rules=rules)
        except InputError as error:
            raise InputError(f"under market={self.name}, {error}") from None

    def overriding(self, settings: Iterable[str]) -> Self:
        """With these further settings as the user's own."""
        filled = {meaning.setting for meaning in MEANINGS.values()}
        return replace(self, overridden=(*self.overridden, *filled.intersection(settings)))  # type: ignore[arg-type]

    def _check_suits(self, problem: Any, chosen: Collection[str]) -> None:
        kind = type(problem).__name__
        if not problem.venues:
            raise InputError(
                f"market={self.name} has no rules for a {kind}, which keeps its own conventions; "
                "leave it out, or use a battery's or a farm's experiment"
            )
        for venue in problem.venues:  # A user's own `reserves` stand in for the market's.
            if venue not in self.venues and venue not in chosen:
                raise InputError(
                    f"market={self.name} has no rules for {venue.replace('_', '-')} trading, which "
                    f"a {kind} needs; `dfl markets` lists what each market has"
                )
        if problem.bids_groups and self.value("day_ahead.max_blocks") == 0:
            raise InputError(f"market={self.name} takes no exclusive groups; use orders=schedule")


def as_plain(value: Any) -> Any:
    """A record, or a tuple of them, as dictionaries and lists that leave out what is blank."""
    if hasattr(value, "__dataclass_fields__"):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {key: as_plain(each) for key, each in value.items() if each not in (None, "")}
    return [*map(as_plain, value)] if isinstance(value, tuple | list) else value


def _is_own(problem: Any, key: str, defaults: Mapping[str, Any]) -> bool:
    is_former = (key, getattr(problem, key)) == ("min_price", FORMER_FLOOR)
    return getattr(problem, key) != defaults[key] and not is_former


def _trades_later(venues: Collection[str]) -> bool:
    """Whether the day-ahead prices come out before some gate of the same delivery day."""
    return bool({"intraday", "real_time"} & {*venues})


def _concerns(rule: Rule, venues: Collection[str]) -> bool:
    if rule.name == "day_ahead.published":
        return _trades_later(venues)
    return rule.venue in ("", *venues) or (rule.venue == "forecasts" and "day_ahead" in venues)


def _as_date(name: str, value: Any) -> str:
    try:
        return value if value == "unknown" else date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise InputError(f"{name} must be a date such as 2026-05-29, not {value!r}") from None


def _checked(name: str, value: Any) -> Any:
    kind = MEANINGS[name].kind
    if kind == "products":
        return as_reserves(value)
    if kind == "time":
        return as_clock(as_hour(name, value))
    if kind in ("price", "size"):
        check_number(name, value, above=0 if kind == "size" else None)
        return float(value)
    if kind == "count":
        check_number(name, value, at_least=0, whole=True)
    elif kind == "switch":
        check_choice(name, value, (True, False))
    elif not isinstance(value, str):
        raise InputError(f"{name} must be a text in quotes, not {value!r}")
    elif kind == "zone":
        check_timezone(value)
    return value


def _check_change(earlier: Rule, later: Rule) -> None:
    name = later.name
    if earlier.since == later.since:
        raise InputError(f"{name} has two values from the same day; give each its valid_from")
    if not MEANINGS[name].may_change:
        raise InputError(
            f"{name} cannot change within a run, since it shapes the features; keep one value, "
            "and test only on days under it"
        )
    if MEANINGS[name].kind == "products":
        before, after = ([(p.name, p.column) for p in rule.value] for rule in (earlier, later))
        if before != after:
            raise InputError(f"{name} must have the same names and columns on every date")
