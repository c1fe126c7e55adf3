"""Small files, made in a line."""

import io
import zipfile

import openpyxl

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
