"""What a run leaves behind: its folder, its log, a table and a report."""

__all__: list[str] = []
