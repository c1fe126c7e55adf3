"""Lightning modules that turn what is known at gate closure into a feasible decision."""

__all__: list[str] = []
