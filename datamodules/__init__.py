"""From files to days: reading, the time axis, gate closure, features and splits."""

__all__: list[str] = []
