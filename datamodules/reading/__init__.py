"""One reader for market files as portals hand them out. What it cannot be sure of, it refuses.

bytes ─▶ `Cells` (`containers`) ─▶ a row a period (`reshaping`) ─▶ numbers and stamps (`timing`)
─▶ instants (`grid`, `instants`) ─▶ `Table`
"""

__all__: list[str] = []
