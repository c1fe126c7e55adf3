"""Finished runs side by side: `dfl compare`."""
