"""`dfl markets`: the presets, or one market's rules with their dates and sources."""

import argparse
from collections.abc import Iterator, Sequence

from dfl.cli.stdout import print_whole, wrapped
from dfl.markets import MarketRules, Rule, preset, shipped
from dfl.markets.rules import MEANINGS

_VENUES = {
    "": "In general",
    "day_ahead": "Day-ahead auction",
    "ida1": "First intraday auction (IDA1)",
    "ida2": "Second intraday auction (IDA2)",
    "ida3": "Third intraday auction (IDA3), on the delivery day",
    "intraday": "Orders in the intraday auctions",
    "real_time": "Real-time market",
    "reserves": "Reserves",
    "forecasts": "Public forecasts",
}
_IN_OVERVIEW = ("day_ahead", "intraday", "real_time", "reserves")


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser("dfl markets", description="Show the rules of market=NAME.")
    parser.add_argument("name", nargs="?", metavar="NAME", help="a market, or your own .toml file")
    name = parser.parse_args(arguments).name
    lines = _overview() if name is None else _rules(preset(name))
    print_whole("".join(f"{line}\n" for line in lines))


def _overview() -> Iterator[str]:
    for rules in map(preset, shipped.markets()):
        venues = [v.replace("_", "-") for v in _IN_OVERVIEW if v in rules.venues]
        yield wrapped(f"{rules.name:9}{rules.title} ({', '.join(venues)})", 0, 9)
    yield ""
    yield "Train with market=NAME. dfl markets NAME shows its rules, with their dates and sources."


def _rules(rules: MarketRules) -> Iterator[str]:
    yield wrapped(f"market={rules.name}: {rules.title}".rstrip(": "), 0, 2)
    but = ", except IDA3's" if "ida3" in rules.venues else ""
    yield wrapped(f"Times are on the market's clock, and on the day before delivery{but}.", 0, 2)
    for venue in (venue for venue in _VENUES if venue in rules.venues):
        yield from ("", _VENUES[venue])
        for rule in (rule for rule in rules.rules if rule.venue == venue):
            yield from _rule(rule)


def _rule(rule: Rule) -> Iterator[str]:
    since = f"from delivery day {rule.since}" if rule.since else "start date unknown"
    meaning = MEANINGS[rule.name].text
    yield wrapped(f"{meaning[0].upper()}{meaning[1:]}: {rule.shown} ({since})", 2, 4)
    for each in rule.value if rule.name == "reserves.products" else ():
        up, down, up_mwh, down_mwh = each.needs
        needs = f"{up:g} MW and {up_mwh:.3g} MWh up, {down:g} MW and {down_mwh:.3g} MWh down"
        blocks = f"in blocks of {each.block_hours:g} h" + ", paid as bid" * each.paid_as_bid
        yield wrapped(f"One MW of {each.name} needs {needs}, {blocks}.", 6, 8)
    for text in filter(None, (rule.note, rule.assumed and f"ASSUMED. {rule.assumed}")):
        yield wrapped(text, 6, 6)
    checked = "" if rule.checked == "unknown" else f", checked {rule.checked}"
    if rule.source or checked:
        yield wrapped(f"Source{checked}: {rule.source or 'none is given'}", 6, 8)
