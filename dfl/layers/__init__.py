"""Differentiable optimization layers."""

from dfl.layers.real_time import RealTimeProfit, real_time_profit

__all__ = ["RealTimeProfit", "real_time_profit"]
