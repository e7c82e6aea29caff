"""Bytes to text, for every file that people save from an editor or a spreadsheet."""

import codecs
import re
import unicodedata

# The UTF-32 marks begin with the UTF-16 ones, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Decode a file, with every kind of line end as a newline.

    What is not Unicode is read as Windows-1252. Numbers are the same in every legacy code
    page, so a wrong guess can only misspell a name, which then fails to match.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    head = raw[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is not None:
        text = raw.decode(encoding, errors="replace")
    else:
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text))
