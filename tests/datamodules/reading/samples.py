"""Small files, made in a line."""

import io
import zipfile

import openpyxl
import pandas as pd

BERLIN = "Europe/Berlin"


def stamped(*stamps, heading="time", separator=","):
    rows = (f"{stamp}{separator}{number}\n" for number, stamp in enumerate(stamps))
    return f"{heading}{separator}price\n" + "".join(rows)


def valued(*values, separator=";"):
    rows = (f"2024-01-01 {hour:02}:00{separator}{value}\n" for hour, value in enumerate(values))
    return f"time{separator}price\n" + "".join(rows)


def starts(table):
    return [time.isoformat(timespec="minutes") for time in table.frame.index]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def archive(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return buffer.getvalue()


def entsoe(*series, root="Publication_MarketDocument"):
    namespace = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    return f'<?xml version="1.0"?>\n<{root} xmlns="{namespace}">\n{"".join(series)}</{root}>'


def time_series(first, minutes, values, curve="A03", sequence=None, tag="price.amount", extra=""):
    """Under A03, a value that repeats the one before is left out, as ENTSO-E does."""
    start = pd.Timestamp(first).tz_convert("UTC")
    end = start + pd.Timedelta(minutes=minutes * len(values))
    points = "".join(
        f"<Point><position>{at + 1}</position><{tag}>{value}</{tag}></Point>\n"
        for at, value in enumerate(values)
        if value is not None and not (curve == "A03" and at and value == values[at - 1])
    )
    if sequence:
        name = "classificationSequence_AttributeInstanceComponent.position"
        extra += f"<{name}>{sequence}</{name}>"
    return (
        f"<TimeSeries><mRID>{start:%j}</mRID>{extra}<curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>{start:%FT%RZ}</start><end>{end:%FT%RZ}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"
    )


def as_csv(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def as_html(rows):
    cells = ("".join(f"<td>{cell}</td>" for cell in row) for row in rows)
    return f"<html><body><table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table></body></html>"
