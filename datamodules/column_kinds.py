"""What a column seems to hold, from its name, its unit, and what its file says of all columns."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from datamodules.reading.cells import plain
from datamodules.table import Table

# In order of preference, where a file has several.
_PRICE_WORDS = (
    r"total lmp|\bspp\b",
    r"spot|day ?ahead|\bdam?\b|forward",
    r"price|preis|pri[jx]|\bpris|pre[cz]|"
    r"\blb?mp\b|\brrp\b|\bmcp\b|\bhoep\b|\bvat\b|(/ ?|per )[mk]wh",
)
_NOT_THE_PRICE = r"congestion|loss|system energy|intraday|scarcity|adjustment|/ ?mw\b"
_REAL_TIME = r"\brrp\b|real.?time|\brt[dm]?\b|pool price|dispatch|\bhoep\b"
_IMBALANCE = r"imbalance|system ?(sell|buy)|re ?bap|ausgleich|^(long|short)$"
_FORECAST = r"forecast|prognos|predict|predispatch|\bfc\b|\bmtlf\b"
_LOAD = r"load|demand|consum|verbrauch|\bmtlf\b"
_PRODUCTION = r"produ[ck]tion|generat|erzeug|output|power|electricity|wind|solar|\bpv\b"
_NEITHER = r"speed|direction|temp|radia|capacity|volume|flow|m/s|km/h|°|%|\bexr\b"
_NEITHER += r"|\blost\b|cross.border|biomass|curtail|availab|nuclear|fossil|hydro\b"
_COUNTER = r"\b(hour|hr|number|period ?(id)?|interval|id|rn|record|pos|group|run ?no|version)$"
_POWER_UNIT = r"(?<![/a-z])(?<!/ )(?<!per )([km]wh?)\b"
_CURRENCIES = "EUR USD GBP DKK NOK SEK CHF PLN CZK HUF RON BGN AUD CAD NZD JPY INR BRL"
_MARKETS_OWN_NAMES = {"rrp": "AUD", "hoep": "CAD"}  # The prices of AEMO and of Ontario's IESO.


@dataclass(frozen=True, eq=False)
class Column:
    """`text` is its name and unit as plain words, and `context` what its file says beside."""

    name: str
    text: str
    context: str
    values: pd.Series
    step_minutes: float

    @classmethod
    def all_of(cls, table: Table) -> list["Column"]:
        columns = []
        for name, values in table.frame.items():
            own = next((piece for piece in table.pieces if name in piece.frame), table)
            text = _as_words(f"{name} {own.captions.get(name, '')}")
            context = _as_words(own.captions.get("", ""))
            columns.append(cls(name, text, context, values, float(np.median(own.minutes))))
        return columns

    def says(self, pattern: str) -> bool:
        return re.search(pattern, self.text) is not None

    @property
    def kind(self) -> str:
        """`price`, `load`, `production`, `other`, or `unnamed` if nothing tells."""
        if self.says("|".join(_PRICE_WORDS[::2])) and not self.says(r"volume|\(mwh?\)"):
            return "price"
        if self.text == "mw" and re.search(r"\bprc\b", self.context):  # CAISO's name for any value
            return "price"
        if self.says(_LOAD):
            return "load"
        if self.says(f"{_NEITHER}|{_COUNTER}"):
            return "other"
        if self.says(_PRODUCTION) and not self.currency_in_name:
            return "production"
        if self.says(_POWER_UNIT) and not self.currency_in_name:
            return "other"
        if self.says(f"{_PRICE_WORDS[1]}|{_REAL_TIME}|{_IMBALANCE}") or self.currency_in_name:
            return "price"
        is_power = re.search(rf"megawatt|{_POWER_UNIT}", self.context) and not self.currency
        return "other" if is_power else "unnamed"

    @property
    def is_forecast(self) -> bool:
        return self.says(_FORECAST) or (self.kind in ("load", "production") and self.says("ahead"))

    @property
    def is_imbalance(self) -> bool:
        return self.says(_IMBALANCE)

    @property
    def is_real_time(self) -> bool:
        """No day-ahead market has periods of five minutes, and an American one has hours."""
        if self.says(f"{_REAL_TIME}|{_PRICE_WORDS[1]}"):
            return self.says(_REAL_TIME)
        longest = 30 if self.says(r"\blb?mp\b|\bspp\b|settlement point") else 5
        in_context = re.search(r"real.?time|\brt[dm]?\b|pool price", self.context)
        return self.step_minutes <= longest or bool(in_context)

    @property
    def currency_in_name(self) -> str | None:
        return _currency(self.text)

    @property
    def currency(self) -> str | None:
        implied = (code for name, code in _MARKETS_OWN_NAMES.items() if self.says(rf"\b{name}\b"))
        return self.currency_in_name or _currency(self.context) or next(implied, None)

    @property
    def price_unit(self) -> str:
        """`MWh`, `kWh` or `ct/kWh`, as far as the file says."""
        if self.says(r"^value (exc|inc) vat$"):  # Octopus Energy's tariffs
            return "ct/kWh"
        for text in (self.text, self.context):
            if units := re.findall(r"(ct|cents?|[öø]re|\bp|\bc|¢)? ?(?:/ ?|per )([mk])wh", text):
                hundredths, size = units[0]
                return "MWh" if size == "m" else "ct/kWh" if hundredths else "kWh"
        return "MWh"

    @property
    def power_unit(self) -> str | None:
        said = re.search(rf"{re.escape(_as_words(self.name))} in ([km]wh?)\b", self.context)
        found = re.search(_POWER_UNIT, self.text) or said
        return found and {"mw": "MW", "kw": "kW", "mwh": "MWh", "kwh": "kWh"}[found[1]]

    @property
    def rank_as_price(self) -> tuple[bool, ...]:
        """Of one price in several currencies, that in euros comes first in every file."""
        return (
            plain(self.name) == "price",
            bool(self.values.nunique() > 1),
            not self.says(_NOT_THE_PRICE),
            self.price_unit == "MWh",
            *(self.says(words) for words in _PRICE_WORDS),
            self.currency in ("EUR", "€"),
        )


def _as_words(text: str) -> str:
    text = re.sub(r"(?<![a-z])[kKM]W[hH]?", lambda unit: unit[0].lower(), text)
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text))


def _currency(text: str) -> str | None:
    found = re.search(rf"[€£$]|\b({_CURRENCIES.lower().replace(' ', '|')})\b", text)
    return found[0].upper() if found else None
