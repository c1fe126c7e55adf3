"""Differentiable optimization layers."""

__all__: list[str] = []
