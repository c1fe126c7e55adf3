"""Reserve products: what a MW of each asks of a battery, and ready lists for some markets."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any

from dfl.errors import InputError, check_choice, check_number, listing, suggest
from dfl.markets import shipped

_TAKEN = ("charge", "discharge", "sold", "energy")


@dataclass(frozen=True)
class Reserve:
    """A product that pays its price for each MW that is held for an hour.

    Args:
        name: Its column in `decisions.csv` is NAME_mw.
        column: The data's column with its price, per MW and hour.
        up, down: The MW of headroom that one MW of it needs, to discharge and to charge.
        energy_hours: For how long the battery must be able to sustain that headroom.
        block_hours: The length of the blocks on the wall clock within which it is constant.
        up_mwh, down_mwh: The MWh that it must be able to discharge and to charge for one MW of it,
            if that is not `up` and `down` times `energy_hours`.
        paid_as_bid: Whether the operator pays each offer its own price. A backtest still pays
            that in `column`, and its report says so.

    Example:
        >>> fcr = Reserve("fcr", "fcr_price", up=1, down=1, energy_hours=0.25, block_hours=4)
        >>> fcr.needs  # One MW of it takes a MW each way, and the MWh for a quarter of an hour.
        (1, 1, 0.25, 0.25)
    """

    name: str
    column: str
    up: float = 0.0
    down: float = 0.0
    energy_hours: float = 1.0
    block_hours: float = 1.0
    up_mwh: float | None = None
    down_mwh: float | None = None
    paid_as_bid: bool = False

    def __post_init__(self) -> None:
        for key in ("name", "column"):
            if not isinstance(text := getattr(self, key), str) or not text.strip():
                raise InputError(f"a reserve's {key} must be text, not {text!r}")
        if self.name in _TAKEN or not (self.name[0].isalnum() and self.name.isprintable()):
            raise InputError(
                f"a reserve cannot be called {self.name!r}; start its name with a letter, and "
                f"avoid {listing(_TAKEN)}"
            )
        where = f"of the reserve {self.name!r}"
        for key in ("up", "down"):
            if isinstance(share := getattr(self, key), bool):
                object.__setattr__(self, key, float(share))
            check_number(f"{key} {where}", getattr(self, key), at_least=0, at_most=1000)
        if max(self.up, self.down) < 0.001:
            raise InputError(f"the reserve {self.name!r} needs no headroom; set its up or its down")
        check_number(f"energy_hours {where}", self.energy_hours, at_least=0)
        for key in ("up_mwh", "down_mwh"):
            check_number(f"{key} {where}", getattr(self, key) or 0, at_least=0)
        check_choice(f"paid_as_bid {where}", self.paid_as_bid, (True, False))
        check_number(f"block_hours {where}", self.block_hours, at_least=1 / 60)
        if abs((blocks := 24 / self.block_hours) - round(blocks)) > 1e-3 or blocks < 1:
            raise InputError(
                f"block_hours {where} is {self.block_hours:g}, which does not divide the day; "
                "give a length such as 0.25, 1, 4 or 24"
            )

    @property
    def is_symmetric(self) -> bool:
        return self.up == self.down

    @property
    def needs(self) -> tuple[float, float, float, float]:
        """For one MW: the MW up and down, and the MWh to discharge and to charge at the grid."""
        up_mwh = self.up * self.energy_hours if self.up_mwh is None else self.up_mwh
        down_mwh = self.down * self.energy_hours if self.down_mwh is None else self.down_mwh
        return self.up, self.down, up_mwh, down_mwh


def as_reserves(given: Any) -> tuple[Reserve, ...]:
    """From the name of a ready list, or a list of products or of their settings."""
    if isinstance(given, str):
        if given not in READY_LISTS:
            raise InputError(
                f"no list of reserves is called {given!r}; {suggest(given, READY_LISTS)}"
            )
        return READY_LISTS[given]
    if not isinstance(given, list | tuple) or not given:
        raise InputError(
            f"reserves must be one of {listing(READY_LISTS)}, or a list such as "
            "[{name:fcr,column:fcr_price,up:1,down:1}]; for none, use experiment=battery_day_ahead"
        )
    products = tuple(map(_as_reserve, given))
    for key, taken in (("name", []), ("column", ["price"])):
        values = [*taken, *(getattr(each, key) for each in products)]
        if twice := [value for value in values if values.count(value) > 1]:
            raise InputError(f"the {key} {twice[0]!r} is used twice; give each reserve its own")
    return products


def _as_reserve(given: Any) -> Reserve:
    if isinstance(given, Reserve):
        return given
    keys = {each.name: each.default is MISSING for each in fields(Reserve)}
    if not isinstance(given, Mapping) or any(keys[key] and key not in given for key in keys):
        raise InputError(f"each reserve needs a name and a column, and one is {given!r}")
    for key in given:
        if key not in keys:
            raise InputError(f"a reserve has no setting {key}; {suggest(key, keys)}")
    return Reserve(**given)


READY_LISTS = {name: as_reserves(each) for name, each in shipped.product_lists().items()}
"""The lists that `problem.reserves` can name."""
