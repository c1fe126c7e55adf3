"""What a heading, or the titles above it, say about the stamps."""

import re
from collections.abc import Sequence
from zoneinfo import available_timezones

from datamodules.reading.cells import plain, words
from datamodules.reading.clocks import zone_offset

_START = {"start", "begin", "beginning", "starting", "from", "von", "début", "anfang", "beginn"}
_END = {"end", "ending", "ended", "to", "until", "bis", "ende", "fin", "he"}
# These names are used all year round for a clock that changes.
_ZONES = {
    "Europe/Berlin": {"cet", "cest", "mez", "mesz"},
    "Europe/Helsinki": {"eet", "eest"},
    "Europe/Lisbon": {"wet"},
    "Europe/London": {"bst"},
    "America/New_York": {"ept", "edt"},
    "America/Chicago": {"cpt", "cdt"},
    "America/Los_Angeles": {"ppt", "pdt"},
    "Australia/Sydney": {"aedt"},
}


def says_start(name: str) -> bool:
    return bool(words(name) & _START) or "start" in plain(name)


def says_end(name: str) -> bool:
    joined = re.search(r"(hour|interval|period|time|date)end|\bend(time|date|zeit)", plain(name))
    return bool(words(name) & _END or joined) and not says_start(name)


def zone_named(name: str) -> str | None:
    """The zone that a heading such as `MTU (CET/CEST)` gives its stamps."""
    found = words(name)
    if zone := next((zone for zone, marks in _ZONES.items() if found & marks), None):
        return zone
    shifts = re.findall(r"(?:utc|gmt) ?([-+])(\d\d?)(?::?(\d\d))?", plain(name))
    if shifts:
        sign, hours, minutes = shifts[0]
        # Two offsets describe a local clock, without saying whose.
        return f"UTC{sign}{int(hours):02}:{minutes or '00'}" if len(shifts) == 1 else None
    if re.search(r"\b(utc|gmt)|(utc|gmt)\b", plain(name)) or found & {"utc", "gmt"}:
        return "UTC"
    for standard in found & {"est", "cst", "mst", "pst", "aest"}:
        return f"UTC{(zone_offset(standard) or 0) // 60:+03}:00"
    return None


def zone_in_titles(titles: Sequence[str]) -> str | None:
    """Only a line about time zones counts: one that says when the file was made does not."""
    for at, title in enumerate(titles):
        if re.search(r"time ?zone|zeitzone|\btimes\b|timestamps", title, re.IGNORECASE):
            for text in titles[at : at + 2]:
                named = [n for n in re.findall(r"\w+/\w+", text) if n in available_timezones()]
                if zone := named[0] if named else zone_named(re.sub(r"(?i)utc_offset", "", text)):
                    return zone
    return None
