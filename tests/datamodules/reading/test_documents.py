"""JSON, ENTSO-E's XML and HTML, beyond what the round trip covers."""

import json

import pytest

from dfl.errors import InputError
from tests.datamodules.reading.samples import archive, as_html, entsoe, starts, time_series

DAY, NEXT = "2025-09-30T00:00Z", "2025-10-01T00:00Z"


def prices(read, *series, **options):
    return read(entsoe(*series), column="price.amount", **options)


def test_only_curve_type_a03_fills_in_what_it_leaves_out(read):
    assert prices(read, time_series(DAY, 60, [1.234, 1.234, 2, 2])).frame.price.tolist() == [
        *(1.234, 1.234, 2, 2)
    ]
    assert len(prices(read, time_series(DAY, 60, [1, 2, None, 3], "A01")).frame) == 3


def test_the_resolution_may_change_within_a_document(read):
    table = prices(read, time_series(DAY, 60, [*range(24)]), time_series(NEXT, 15, [7] * 96))
    assert table.minutes.tolist() == [60] * 24 + [15] * 96


@pytest.mark.parametrize("later_days", [0, 20])
@pytest.mark.parametrize(("sequence", "where"), [(2, "sequence=1"), (None, "resolution=PT60M")])
def test_series_that_overlap_need_a_filter(read, sequence, where, later_days):
    series = [time_series(DAY, 15, [7] * 96, sequence=sequence)]
    series.append(time_series(DAY, 60, [*range(24 + 24 * later_days)]))
    with pytest.raises(InputError, match=f"data.where='{where.partition('=')[0]}="):
        prices(read, *series)
    assert prices(read, *series, where=where).frame.price[:24].tolist() == [*range(24)]


def test_generation_by_type_in_an_archive(read):
    def kind(code, first, value):
        extra = f"<MktPSRType><psrType>{code}</psrType></MktPSRType>"
        return time_series(first, 60, [value] * 24, tag="quantity", extra=extra)

    files = {
        f"{n}.xml": entsoe(kind("B16", d, 1), kind("B19", d, 2)) for n, d in enumerate((DAY, NEXT))
    }
    with pytest.raises(InputError, match="for psrType 'B16', 'B19'"):
        read(archive(**files), column=None)
    table = read(archive(**files), column=None, where="psrType=B19")
    assert table.frame.to_dict("list") == {"quantity": [2] * 48}


def test_lists_by_area_need_a_filter(read):
    def rows(shift):
        return [{"timestamp": 1736722800 + 3600 * n, "price": n + shift} for n in range(4)]

    content = json.dumps({"success": True, "data": {"ee": rows(0), "fi": rows(0.125)}})
    with pytest.raises(InputError, match=r"data.where='series=ee'"):
        read(content)
    assert read(content, where="series=fi").frame.price.tolist() == [0.125, 1.125, 2.125, 3.125]


def test_hours_under_a_date(read):
    hours = [{"hour": hour, "price": hour} for hour in range(24)]
    one, two = ({"date": f"2025-01-{day}", "hours": hours} for day in (13, 14))
    assert starts(read(json.dumps(one)))[-1] == "2025-01-13T23:00"
    assert starts(read(json.dumps([one, two])))[-1] == "2025-01-14T23:00"


def test_a_cell_that_spans_rows_counts_for_each(read):
    rows = [["Date", "Hour", "price"], ["2025-01-13", 0, 5], [1, 6], [2, "7<!-- x -->"]]
    page = as_html(rows).replace("<td>2025", '<td rowspan="3">2025')
    assert read(page).frame.price.tolist() == [5, 6, 7]


NO_DATA = "<Reason><code>999</code><text>No matching data found</text></Reason>"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (entsoe(NO_DATA, root="Acknowledgement_MarketDocument"), "No matching data found"),
        (entsoe(time_series(DAY, 60, [1, 2]))[:-40], "cut short"),
        (entsoe(time_series(DAY, 60, [1, 2])).replace("ion>2", "ion>3"), "2 positions.*'3'"),
        (entsoe(time_series(DAY, 60, [1])).replace("PT60M", "P1D"), "resolution 'P1D'"),
        ("<rss><item/></rss>", "no time series of ENTSO-E"),
        ('{"error": "Too many requests"}', "no series over time.*Too many requests"),
        ('[{"time": "2025-01-13T00:00", "price": 1}, {"ti', "cut short"),
        ("<html><body><p>Please log in</p></body></html>", "no table"),
        (as_html([["time", "price"], ["2025-01-13 00:00", 12.5]])[:-34], "cut short"),
    ],
    ids=range(9),
)
def test_what_is_no_market_document_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("above", ["// exported today\n", "```json\r\n", "# UTC\n\n# EUR\n"])
def test_json_below_a_comment_is_not_taken_for_a_table(read, above):
    arrays = {"unix_seconds": [1736722800 + 3600 * n for n in range(48)], "price": [1.5] * 48}
    with pytest.raises(InputError, match="keep only the JSON"):
        read(above + json.dumps(arrays))
