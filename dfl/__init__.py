"""Decision-focused learning for electricity trading. See `dfl.problems` and `dfl.losses`."""

__all__: list[str] = []
