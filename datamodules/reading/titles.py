"""What the lines above a table say of its day and of its clock."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from zoneinfo import available_timezones

from datamodules.reading.cells import plain
from datamodules.reading.dates import DATE
from datamodules.reading.headings import zone_named
from datamodules.reading.portals import portal_zones
from datamodules.zones import fixed_zone

# Words for when a file was made, which is not the time of its data.
_MADE = (
    r"emisi|publi|creat|updat|issu|modif|export|generat|print|download|retriev|refresh|erstellt"
    r"|\bstand\b|as of"
)
_ABOUT_TIME = (
    r"time ?zone|zeitzone|\btimes\b|timestamps|zeitangaben"
    r"|\b(time|hours?|dates?|zeit|zeiten)(.ending|.beginning)? (in|is|are)\b"
)
_TWO_READINGS = (
    r"time ?zone\W+[\w. ]+ standard time\W*$|(utc|gmt) ?\+[\d:]+ ?\([ce]et\)"
    r"|(eastern|central|mountain|pacific)( time)? \([ecmp]st\)"
)
_AMERICAN = {
    "Eastern": "New York",
    "Central": "Chicago",
    "Mountain": "Denver",
    "Pacific": "Los Angeles",
}
_SECONDS_IN = {"utc_offset_seconds": 1, "utc_offset": 3600, "time zone": 3600}


def date_in(text: str) -> str | None:
    found = re.search(rf"(?<![\d/.-])(?:{DATE})(?!\d)", text[:200], re.IGNORECASE)
    return found[0] if found else None


def delivery_dates(titles: Sequence[str]) -> list[str]:
    """The dates in the titles, as they are written, but for those on which the file was made."""
    dates = []
    for title in titles:
        label = ""
        for cell in filter(None, title.split("\t")):
            date = date_in(cell)
            if date and not re.search(_MADE, f"{label} {cell.partition(date)[0]}", re.IGNORECASE):
                dates.append(date)
            elif date and (later := re.search(r"(?i)\bfor (.*)", cell.partition(date)[2])):
                dates += filter(None, [date_in(later[1])])
            label = "" if date else cell
    return dates


def zone_of_column(titles: Sequence[str], name: str) -> str | None:
    """The zone that a title gives a column by its name, as in "local_time in Europe/Oslo"."""
    pattern = rf'(?:^|[^\w\s])\s*{re.escape(name)}"?(?: is| are)?(?: in |\s?[:=]\s?)"?([\w/+:-]+)'
    named = (found for title in titles for found in re.findall(pattern, title, re.IGNORECASE))
    return next(filter(None, map(_zone_in, named)), None)


def zones_in_titles(titles: Sequence[str], other_columns: Sequence[str]) -> list[str]:
    """Every zone that the titles give the stamps. What they say of `other_columns` is left out.

    A field with the offset comes before a zone's name: Open-Meteo names the zone that was asked
    for, but writes all its stamps at that one offset.
    """
    if offsets := list(_offset_fields(titles)):
        return offsets
    zones = portal_zones(titles)
    for at, title in enumerate(titles):
        if not re.search(_ABOUT_TIME, title, re.IGNORECASE):
            continue
        # Two offsets describe a local clock, without saying whose.
        if len(re.findall(r"(?i)(utc|gmt) ?[-+]\d", title)) > 1:
            title = re.sub(r"(?i)(utc|gmt) ?[-+][\d:]+", "", title)
        is_whole = re.search(r"(?i)\blo[ck]al\b", title)
        for text in (title, *(() if is_whole else titles[at + 1 : at + 2])):
            clauses = [
                clause
                for clause in re.split(r"[,;]|\t(?=[^\t]*(?: in |: ))", text)
                if not re.search(_MADE, clause, re.IGNORECASE)
                and not any(zone_of_column([clause], name) for name in other_columns)
            ]
            if found := [*filter(None, map(_zone_in, clauses))]:
                zones += found
                break
    return zones


def _zone_in(text: str) -> str | None:
    named = [name for name in re.findall(r"\w+(?:/[\w+-]+){1,2}", text) if name in _known_zones()]
    text = re.sub(r"(?i)utc_offset|\b(not|nicht)( in)? \w+", "", text)
    return named[0] if named else _windows_zone(text) or zone_named(text)


def _windows_zone(text: str) -> str | None:
    """Windows puts the winter's offset before a zone, as in "(UTC+01:00) Amsterdam, Berlin"."""
    if not (found := re.search(r"\((?:UTC|GMT)(?:[-+][\d:]+)?\) ?([A-Z][\w ]*\w)", text)):
        return None
    place = _AMERICAN.get(found[1].removesuffix(" Time"), found[1]).replace(" ", "_")
    return min((zone for zone in _known_zones() if zone.endswith(f"/{place}")), default=None)


def has_two_readings(titles: Sequence[str]) -> bool:
    """Whether a zone is named in a way that some use for winter time, and some for local time."""
    return any(re.search(_TWO_READINGS, plain(title)) for title in titles)


def _offset_fields(titles: Sequence[str]) -> Iterator[str]:
    """A field's value stands beside its name, or in the lines below it."""
    lines = [[cell.strip("# ") for cell in re.split(r"\t|: ", title)] for title in titles]
    for at, cells in enumerate(lines):
        for column, name in enumerate(map(plain, cells)):
            if name in _SECONDS_IN:
                below = [line[column] for line in lines[at + 1 :] if len(line) == len(cells)]
                for value in cells[1:] if len(cells) == 2 and not column else below:
                    if re.fullmatch(r"[-+]?\d{1,5}(\.\d+)?", value):
                        yield fixed_zone(round(float(value) * _SECONDS_IN[name] / 60))


@cache
def _known_zones() -> set[str]:
    return available_timezones()
