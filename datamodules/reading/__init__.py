"""One reader for market files as portals hand them out. What it cannot be sure of, it refuses.

bytes ─▶ `Cells` (text, workbook, parquet) ─▶ numbers and period starts ─▶ `Table`
"""

__all__: list[str] = []
