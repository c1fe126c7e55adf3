"""From a trained run to tomorrow's decision."""

from dfl.trading.live import LiveBidder
from dfl.trading.trader import Trader

__all__ = ["LiveBidder", "Trader"]
