"""Time zones."""

from zoneinfo import ZoneInfo, available_timezones

from dfl.errors import InputError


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
