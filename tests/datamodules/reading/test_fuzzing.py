"""Whatever a file holds, the reader gives a table or an `InputError`, in bounded memory."""

import random
import re
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

from dfl.errors import InputError
from tests.datamodules.reading.forms import FORMS, series
from tests.datamodules.reading.samples import BERLIN, entsoe, time_series

TOKENS = [
    *(
        b"",
        b"0",
        b"-1",
        b"24",
        b"25",
        b"99",
        b"9999",
        b"0001",
        b"9" * 30,
        b"1e999",
        b"1.5",
        b"null",
    ),
    *(b"[", b"]", b"{}", b"[]", b"[[1]]", b'"', b'""', b",", b";", b"|", b"\t", b"\n", b"\\ud800"),
    *(b"PM", b"Z", b"+99:00", b"UTC+30", b"00_04", b"POS_00_04", b"13/01/2025", b"\xff", b"\0"),
    *(
        b"<",
        b"&x;",
        b"<table>",
        b"</tr>",
        b'<td rowspan="999" colspan="999">',
        b"\xc2\xb2",
        b"time",
    ),
]


def damaged(content, pick):
    """Some numbers, words or signs are replaced everywhere or once, and lines lost or repeated."""
    for _ in range(pick.randint(1, 3)):
        parts = re.findall(rb"\d+|[a-zA-Z_]+|.", content, re.DOTALL) or [b""]
        at = pick.randrange(min(len(parts), pick.choice([40, 200, 10**6])))
        end = at + pick.choice([1, 1, 1, 5, 100])
        match pick.randrange(6):
            case 0:
                parts = parts[:at]
            case 1:
                parts[at:at] = parts[at:end]
            case 2:
                token = pick.choice(TOKENS)
                parts = [token if part == parts[at] else part for part in parts]
            case _:
                parts[at:end] = [pick.choice(TOKENS)]
        content = b"".join(parts)
    return content


def is_read(read, form, seed):
    """Whether the damaged file gives a table, which must then be sound."""
    pick, (write, column) = random.Random(seed), FORMS[form]
    content = write(series(0, pick.choice(["2025-03-30", "2025-10-26"]), BERLIN, 2, 60))
    content = damaged(content.encode() if isinstance(content, str) else content, pick)
    options = pick.choice([{}, {}, {"stamps": "end"}, {"duplicates": "drop"}])
    with suppress(InputError):
        table = read(content, pick.choice([BERLIN, None]), pick.choice([column, None]), **options)
        assert table.frame.index.is_monotonic_increasing
        assert table.frame.index.is_unique
        assert not np.isinf(table.frame.to_numpy()).any()
        return True
    return False


def test_a_damaged_file_gives_a_table_or_an_input_error(read):
    verdicts = {(form, seed): is_read(read, form, seed) for form in FORMS for seed in range(12)}
    assert 10 < sum(verdicts.values()) < len(verdicts) / 2


LAUGHS = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><a>&d;</a>'
ENDLESS = entsoe(time_series("2025-01-01T00:00Z", 1, [5])).replace("<end>2025", "<end>9025")
SPANNING = "<table>" + '<tr><td colspan="1000">1</td>' * 3 + '<td colspan="1000">' * 9 + "</table>"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[" * 1_000_000, "levels of nesting, over the limit of 32"),
        ('{"a":' * 33 + "1" + "}" * 33, "33 levels of nesting"),
        ("<a>" * 100_000 + "</a>" * 100_000, "more than 256 levels"),
        ("<html>" + "<div>" * 100_000 + "<table><td>1</table>", "more than 256 levels"),
        (LAUGHS, "declares a document type"),
        (LAUGHS.encode("utf-16"), "declares a document type"),
        (ENDLESS, "periods, over the limit"),
        (SPANNING, "columns, over the limit"),
        ("[" + ",".join(f'{{"k{n}":1}}' for n in range(6000)) + "]", "over the limit"),
    ],
    ids=range(9),
)
def test_what_would_take_all_memory_is_refused_before_it_does(read, monkeypatch, content, cause):
    monkeypatch.setattr("datamodules.reading.json_tables.MOST_WORKBOOK_CELLS", 1_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
