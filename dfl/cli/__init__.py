"""The `dfl` command."""

__all__: list[str] = []
