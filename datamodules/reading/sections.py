"""Text with several tables for the same days, one below the other, as from AEMO or Open-Meteo."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from datamodules.reading.cells import Cells, joined, plain
from datamodules.reading.header import Header
from datamodules.reading.titles import date_in
from dfl.errors import listing

_MOST_TABLES = 200


def table_starts(content: bytes, above: list[str], header: Header, separator: str) -> list[int]:
    """Where each table's header is, if there are several. `above` are the lines before the data.

    A header that comes again for later days only goes on with the table, whatever its names are.
    """
    firsts = (line.partition(separator)[0] for line in above if separator in line)
    first = next((cell for cell in firsts if cell.strip('" ') == header.names[0]), None)
    if first is None:
        return []
    mark = f"\n{first}{separator}".encode()
    starts = [0] * content.startswith(mark[1:])
    starts += [at.start() + 1 for at in islice(re.finditer(re.escape(mark), content), _MOST_TABLES)]
    if not 1 < len(starts) < _MOST_TABLES:
        return []
    heads = [content[at : at + 20_000].decode(errors="ignore").split("\n", 2) for at in starts]
    names = [{plain(name) for name in head[0].split(separator)} for head in heads]
    for start, head, own in zip(starts, heads, names, strict=True):
        date = own != names[0] and len(head) > 1 and date_in(head[1])
        if date and content.find(date.encode(), starts[0], start) >= 0:
            return starts
    return []


def grouped(tables: list[Cells]) -> list[Cells]:
    """One table for each header, longest first, which says what the others hold."""
    groups: dict[tuple[str, ...], list[Cells]] = {}
    for table in tables:
        groups.setdefault(table.names, []).append(table)
    whole = []
    for names, parts in groups.items():
        others = dict.fromkeys(name for other in groups for name in other if name not in names)
        table = replace(
            parts[0],
            columns=tuple(map(joined, zip(*(part.columns for part in parts), strict=True))),
            lines=np.concatenate([part.lines for part in parts]),
        )
        note = f"left out other tables with {listing(others)}; name such a column to read its table"
        whole.append(table.noting(note))
    return sorted(whole, key=len, reverse=True)
