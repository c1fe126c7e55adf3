"""From a trained run to tomorrow's decision."""

from dfl.trading.trader import Trader

__all__ = ["Trader"]
