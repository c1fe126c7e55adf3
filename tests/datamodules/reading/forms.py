"""A series of prices, written as APIs and portals write theirs. Each form names its column."""

import json

import numpy as np
import pandas as pd

from tests.datamodules.reading.samples import (
    archive,
    as_csv,
    as_html,
    entsoe,
    time_series,
    workbook,
)


def series(seed, first, zone, days, minutes):
    """Whole days, in which some values repeat the one before."""
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    times = pd.date_range(first, last, freq=f"{minutes}min", tz=zone, inclusive="left", unit="s")
    random = np.random.default_rng(seed)
    values = pd.Series(random.normal(60, 50, len(times)).round(2), times)
    return values.mask((random.random(len(times)) < 0.1) & (times > times[0])).ffill()


def _days(prices):
    return [day for _, day in prices.groupby(prices.index.date)]


def _step(prices):
    return prices.index[1] - prices.index[0]


def _utc(time):
    return f"{time.tz_convert('UTC'):%FT%T}"


def _records(p):
    rows = [{"TimeUTC": _utc(t), "Area": "DK1", "price": v} for t, v in p[::-1].items()]
    return json.dumps({"total": len(rows), "filters": [], "records": rows}, indent=1)


def _nested_by_area(p):
    def entries(day):
        return [
            {
                "deliveryStart": f"{_utc(t)}Z",
                "deliveryEnd": f"{_utc(t + _step(p))}Z",
                "entryPerArea": {"SE3": v + 1, "price": v},
            }
            for t, v in day.items()
        ]

    return json.dumps(
        [
            {
                "deliveryDateCET": f"{day.index[0]:%F}",
                "updatedAt": f"{_utc(day.index[0] - pd.Timedelta('11h'))}.1234567Z",
                "multiAreaEntries": entries(day),
                "blockPriceAggregates": [
                    {"deliveryStart": f"{_utc(day.index[0])}Z", "perArea": {"SE3": {"min": 1}}}
                ],
            }
            for day in _days(p)
        ]
    )


def _arrays(p):
    named = [{"name": "Solar", "data": [0] * len(p)}, {"name": "price", "data": p.tolist()}]
    return json.dumps({"unix_seconds": p.index.asi8.tolist(), "types": named, "deprecated": False})


def _open_meteo(p):
    hourly = {"time": [f"{t.tz_convert('Etc/GMT-3'):%FT%R}" for t in p.index], "price": p.tolist()}
    about = {"utc_offset_seconds": 10800, "timezone": "Europe/Tallinn"}
    return json.dumps({**about, "hourly_units": {"time": "iso8601"}, "hourly": hourly})


def _named_rows(p):
    fields = [{"name": "start", "dataType": "DATE"}, {"name": "price"}]
    return json.dumps({"fields": fields, "data": [[t.isoformat(), v] for t, v in p.items()]})


def _pandas(orient, **options):
    def write(p):
        frame = p.rename_axis("time").to_frame("price").assign(load=1.5)
        frame = frame.reset_index() if orient == "records" else frame
        return frame.to_json(orient=orient, date_format="iso", **options)

    return write


def _entsoe(p):
    minutes = _step(p).seconds // 60
    return entsoe(*(time_series(day.index[0], minutes, day.tolist()) for day in _days(p)))


def _html(p):
    rows = ([f"{t:%d-%m-%Y}", f"{t:%R}&nbsp;", f"{v:.2f}".replace(".", ",")] for t, v in p.items())
    page = as_html([["", "Hours", "<b>price</b>"], *rows])
    return page.replace("<tr>", '<tr><td colspan="3">Prices in EUR/MWh</td></tr><tr>', 1)


def _omie(p):
    def file(day):
        date, count = day.index[0].tz_localize(None), range(len(day))
        labels = [f"H{n // 4 + 1}Q{n % 4 + 1}" if len(day) > 50 else n + 1 for n in count]
        made = f"Fecha Emisión :{date - pd.Timedelta(days=1):%d/%m/%Y} - 13:10"
        rows = [
            ["OMIE - Mercado de electricidad", made, "", f"{date:%d/%m/%Y}", "Precio", "", ""],
            [],
            ["", *labels, ""],
            ["price", *(f"{v:8.2f}".replace(".", ",") for v in day), ""],
            ["Energía total (MWh)", *["33.005,5"] * len(day), ""],
            [""] * (len(day) + 2),
        ]
        return as_csv(rows, ";").encode("cp1252")

    return archive(**{f"{n}.TXT": file(day) for n, day in enumerate(_days(p))})


def _column_a_day(p):
    days = _days(p)
    table = pd.DataFrame({f"{day.index[0]:%d.%m.%Y}": pd.Series(day.to_numpy()) for day in days})
    rows = [
        [n + 1, *(None if v != v else v for v in row)] for n, row in enumerate(table.to_numpy())
    ]
    weekdays = ["", *(f"{day.index[0]:%a}" for day in days)]
    return workbook(Prices=[["Period", *table], weekdays, *rows, ["Average", *table.mean()]])


def _day_headings(repeats_header):
    def write(p):
        rows = [] if repeats_header else [["Time", "price"]]
        for day in _days(p):
            rows += [[f"{day.index[0]:%A %d %B %Y}", ""], *[["Time", "price"]] * repeats_header]
            rows += [[f"{t:%R}", f"{v:.2f}"] for t, v in day.items()]
        return as_csv(rows)

    return write


def _am_pm(p):
    rows = ([f"{t:%F}", f"{t:%I:%M}", f"{t:%p}", f"{v:.2f}"] for t, v in p.items())
    return as_csv([["Date", "Time", "AM/PM", "price"], *rows])


def _drifting(p):
    drift = pd.to_timedelta(np.arange(len(p)) % 7 * 400 - 800, "ms")
    rows = zip((p.index + drift).tz_convert("UTC").strftime("%FT%T.%fZ"), p, strict=True)
    return as_csv([["last_changed", "price"], *rows])


def _unlabelled_utc(p):
    rows = ([_utc(t), f"{t:%F %R}", v] for t, v in p.items())
    return as_csv([["time", "local_time", "price"], *rows])


def _unquoted_bar(p):
    rows = ([t.isoformat(), "BZN|DK2", f"{v:.2f}", ""] for t, v in p.items())
    return as_csv([["MTU", "Area", "price", "BZN|DK2"], *rows])


FORMS = {
    "records": (_records, "price"),
    "nested by area": (_nested_by_area, "entryPerArea.price"),
    "arrays": (_arrays, "price"),
    "open-meteo": (_open_meteo, "price"),
    "pairs": (
        lambda p: json.dumps({"series": [[t.value // 10**6, v] for t, v in p.items()]}),
        "value",
    ),
    "named rows": (_named_rows, "price"),
    "json lines": (_pandas("records", lines=True), "price"),
    **{f"pandas {o}": (_pandas(o), "price") for o in ("split", "index", "columns", "table")},
    "entsoe": (_entsoe, "price.amount"),
    "html": (_html, "price"),
    "omie": (_omie, "price"),
    "a column a day": (_column_a_day, "price"),
    "day headings": (_day_headings(False), "price"),
    "day headings and headers": (_day_headings(True), "price"),
    "am and pm": (_am_pm, "price"),
    "drifting": (_drifting, "price"),
    "unlabelled utc": (_unlabelled_utc, "price"),
    "unquoted bar": (_unquoted_bar, "price"),
}
