"""What a report calls a run's asset and its market."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

DAYS_A_YEAR = 365
POLICY, ORACLE = "policy", "perfect foresight"
_LENT_NAMES = ("battery", "battery_forest")


class Asset(NamedTuple):
    """The sizes that a problem's settings give. A user's own problem may give none."""

    farm_mw: float | None
    storage_mw: float | None
    storage_mwh: float | None
    electrolyzer_mw: float | None

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Asset":
        is_ours = str(settings.get("_target_", "dfl.")).startswith("dfl.")
        keys = ("capacity_mw", "discharge_mw", "capacity_mwh", "electrolyzer_mw")
        battery = settings.get("battery") if isinstance(settings.get("battery"), Mapping) else {}
        sizes = [{**settings, **battery}.get(key) for key in keys]  # type: ignore[dict-item]
        asset = cls(
            *(size if isinstance(size, int | float) and size > 0 else None for size in sizes)
        )
        # A subclass of the battery has the battery's sizes. Others may mean anything by them.
        is_battery = asset.storage_mw and asset.storage_mwh and not asset.farm_mw
        return asset if is_ours or is_battery else cls(None, None, None, None)

    @property
    def rated_mw(self) -> float | None:
        """The power by which a profit per MW is divided."""
        return self.farm_mw or self.storage_mw

    def name(self, otherwise: str) -> str:
        storage = None
        if self.storage_mw and self.storage_mwh:
            storage = f"{self.storage_mw:g} MW / {self.storage_mwh:g} MWh battery"
        if not self.farm_mw:
            return storage or otherwise
        beside = f"{self.electrolyzer_mw:g} MW electrolyzer" if self.electrolyzer_mw else storage
        return f"{self.farm_mw:g} MW farm" + (f" and {beside}" if beside else "")


def title(config: Mapping[str, Any]) -> str:
    """Such as "1 MW / 2 MWh battery on prices.csv"."""
    if config["name"] == config["data"].get("name") == "arrays":
        return "A problem on your arrays"
    name = "Your own problem" if has_borrowed_name(config) else str(config["name"])
    return f"{Asset.of(config['problem']).name(name)} on {market(config['data'])}"


def has_borrowed_name(config: Mapping[str, Any]) -> bool:
    """Whether a user's own problem is named after the battery's experiment that it starts from."""
    kind = str(config["problem"].get("_target_", "dfl."))
    is_own = kind.endswith(".CvxpyProblem") or not kind.startswith("dfl.")
    return is_own and config["name"] in _LENT_NAMES


def market(data: Mapping[str, Any]) -> str:
    if data.get("name") == "simulated":
        return "a simulated market"
    if data.get("name") == "arrays":
        return "your arrays"
    if data.get("name") != "file":
        return f"the data set {data.get('name')}"
    paths = data.get("path") if isinstance(data.get("path"), list) else [data.get("path")]
    names = [PurePath(each).name for each in paths or () if isinstance(each, str)]
    if not names:
        return "your data"
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more files"


def money(amount: float, currency: str, sign: str = "") -> str:
    """Cents are shown only on small amounts."""
    return f"{amount:{sign}z,.{0 if abs(amount) >= 1000 else 2}f} {currency}".strip()


def labelled(quantity: str, unit: str) -> str:
    """An empty `unit` is that of money, where the user has named no currency."""
    return f"{quantity} ({unit})" if unit else quantity


def per_mwh(currency: str) -> str:
    return f"{currency}/MWh" if currency else "per MWh"


def in_currency(unit: str, currency: str) -> str:
    """A unit in which ¤ stands for the currency."""
    return unit.replace("¤", currency) if currency else unit.replace("¤/", "per ").strip("¤ ")


def is_formula(text: str) -> bool:
    """Whether a spreadsheet would compute a CSV cell with this text."""
    return text.lstrip().startswith(("=", "+", "-", "@"))
