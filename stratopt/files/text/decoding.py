"""From text in any encoding to UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator

import pyarrow as pa

from stratopt.base.errors import InputError
from stratopt.base.name_matching import quoted
from stratopt.files.encoding_names import python_name, unknown_encoding
from stratopt.files.unpacking import Source

_BYTE_ORDER_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WAY_OUT = "give its encoding with encoding (--encoding), such as cp1251, cp850 or gbk"


def to_utf8(source: Source, encoding: str | None) -> tuple[pa.Buffer, list[str]]:
    """The text without a byte-order mark, and notices of any guess. UTF-8 is not copied."""
    data, notices = source.data, list[str]()
    start = data[:4096].to_pybytes()
    encoding = encoding or _marked_encoding(start)
    if encoding is None and _is_binary(start):
        raise InputError(
            f"{source.name} is in no format that can be read. Save it as CSV, Parquet, xlsx, "
            f"JSON, Stata, SAS or SPSS; if it is text, {_WAY_OUT}."
        )
    if encoding is not None:
        data = as_buffer(_decode(source, encoding))
    elif not _is_utf8(data):
        text, notice = _decode_legacy(source)
        data, notices = as_buffer(text), [notice]
    while data[:3].to_pybytes() == codecs.BOM_UTF8:
        data = data[3:]
    return data, notices


def first_text(source: Source) -> str:
    """The start of a text, good enough to tell its format by."""
    start: bytes = source.data[:4096].to_pybytes()
    return start.decode(_marked_encoding(start) or "utf-8", "replace").lstrip("\ufeff")


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of every digit and delimiter.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_binary(start: bytes) -> bool:
    controls = re.findall(rb"[\x01-\x08\x0e-\x19]", start)
    return start.startswith((b"%PDF", b"ARROW1")) or len(controls) > max(2, len(start) / 50)


def _is_utf8(data: pa.Buffer) -> bool:
    edges = pa.array([0, data.size], pa.int64()).buffers()[1]
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, edges, data]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def as_buffer(text: str) -> pa.Buffer:
    """The text as UTF-8 in Arrow's own memory, which its threads can release without Python."""
    sink = pa.BufferOutputStream()
    sink.write(text.encode(errors="replace"))
    return sink.getvalue()


def lines(data: pa.Buffer) -> Iterator[str]:
    return io.TextIOWrapper(pa.BufferReader(data), encoding="utf-8", newline="")


def _decode(source: Source, encoding: str, called: str | None = None) -> str:
    raw: bytes = source.data.to_pybytes()
    codec = python_name(encoding)
    try:
        return raw.decode(codec)
    except LookupError:
        raise unknown_encoding(encoding) from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(codec, "replace").count("\n") + 1
        raise InputError(
            f"{source.name} is not {called or encoding} text: line {line:,} has the byte "
            f"0x{raw[error.start]:02x}. Save it as UTF-8, or {_WAY_OUT}."
        ) from None


def _decode_legacy(source: Source) -> tuple[str, str]:
    text: str = source.data.to_pybytes().decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    accented = len(text) - len(text.encode("ascii", "ignore")) - strays
    first = next(_STRAY_BYTE.finditer(text)).start()
    line = text.count("\n", 0, first) + 1
    if accented >= strays:  # UTF-8 that an older program has edited
        text = _STRAY_BYTE.sub(
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text
        )
        reading = "is UTF-8 with stray bytes, which were read as Windows-1252"
    else:
        first = len(text[:first].encode())
        text = _decode(source, "cp1252", "UTF-8 or Windows-1252")
        reading = "is not UTF-8, so it was read as Windows-1252"
    before = re.split(r"[\r\n\t,;|\"]", text[max(0, first - 20) : first])[-1]
    after = re.split(r"[\r\n\t,;|\"]", text[first : first + 20])[0]
    example = quoted(before + after)
    return text, f"{source.name} {reading}: line {line:,} has {example}. If not so, {_WAY_OUT}."
