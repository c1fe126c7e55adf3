"""Time zones."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from datamodules.table import Minutes
from dfl.errors import InputError

# Of zones with the same clock, these are named first.
_LIKELY = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)


def check_timezone(name: object) -> None:
    if name is None:
        return
    try:
        ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        city = str(name).casefold().rpartition("/")[2].replace(" ", "_")
        like = sorted(zone for zone in available_timezones() if zone.casefold().endswith(city))
        example = like[0] if like and city else "Europe/Berlin"
        raise InputError(f"unknown timezone {name!r}; give a name such as {example}") from None


def zone_with_offsets(utc: Minutes, offsets: Minutes) -> str | None:
    """A zone that was these minutes ahead of UTC at these times, if there is one."""
    if (offsets == offsets[0]).all():
        hours, minutes = divmod(abs(int(offsets[0])), 60)
        return (
            f"UTC{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}" if offsets[0] else "UTC"
        )
    order = utc.argsort()
    changes = np.flatnonzero(np.diff(offsets[order]))[:100]
    telling = order[
        np.concatenate([changes, changes + 1, np.linspace(0, len(utc) - 1, 50).astype(int)])
    ]
    for zone in (*_LIKELY, *sorted(available_timezones())):
        info = ZoneInfo(zone)
        if all(
            datetime.fromtimestamp(60 * int(utc[at]), info).utcoffset()
            == timedelta(minutes=int(offsets[at]))
            for at in telling
        ):
            return zone
    return None
