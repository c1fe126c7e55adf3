"""Text in any common encoding, and with any line ending."""

import codecs
import io
import re
from itertools import islice

from datamodules.reading.options import setting
from dfl.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEAD_BYTES = 4_000_000


def first_lines(content: bytes) -> io.BytesIO:
    return io.BytesIO(content[:_HEAD_BYTES])


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The content with lines that end in a line feed, and the encoding that it had."""
    encoding = encoding or _encoding(content)
    if encoding != "utf-8" or not content.isascii():
        try:
            content = content.decode(encoding).encode().removeprefix(codecs.BOM_UTF8)
        except (ValueError, LookupError) as error:
            raise InputError(
                f"cannot be read as {encoding} ({error}); set {setting('encoding', 'NAME')}"
            ) from None
    if b"\0" in content[:_HEAD_BYTES].rstrip(b"\0"):
        raise InputError("is not text, a workbook or Parquet")
    if b"\n" not in content[:_HEAD_BYTES].rstrip():
        content = content.replace(b"\r", b"\n")
    if content.startswith((b"\r\r", b"\n\r")) or b"\r\r\n" in content[:_HEAD_BYTES]:
        content = content.replace(b"\r\r\n", b"\r\n")
    return content.rstrip(b"\0\x1a"), encoding


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:1000]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes) > 2 * (head.count(0) - high_bytes.count(0)):
            return name
    try:
        content.isascii() or content.decode()
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # A few accents and currency signs cannot tell Western code pages apart, and Windows' is by
    # far the commonest. Whole words in another script can be told.
    unusual = b"\n".join(islice((line for line in first_lines(content) if not line.isascii()), 200))
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", unusual):
        from charset_normalizer import from_bytes

        common = ["cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp850", "mac_roman"]
        if guess := from_bytes(unusual, cp_isolation=common).best():
            return guess.encoding
    return "cp1252"
