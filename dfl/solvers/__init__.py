"""Exact solvers, outside the graph. Each fast one stands beside its plain CVXPY reference."""

__all__: list[str] = []
