"""The bytes of a file or of standard input, unpacked, and what format they are in."""

import bz2
import gzip
import lzma
import os
import re
import sys
import zipfile
import zlib
from dataclasses import dataclass, replace
from typing import IO, Any

import pyarrow as pa

from stratopt.base.errors import InputError
from stratopt.base.name_matching import locate, quoted_list

MAX_UNPACKED_BYTES = 4 * 2**30
# Real tables shrink about tenfold. The ratio refuses a bomb long before it has filled the memory.
MAX_EXPANSION = 250
ALWAYS_UNPACKED_BYTES = 128 * 2**20
_MAX_LAYERS = 3

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sav": rb"\$FL[23]@",
}
# Formats that are known and not read: their first bytes, what they are, and the way out.
_FOREIGN = {
    rb"RD[XAB][23]\r?\n|X\n\x00{3}[\x02\x03]\x00|A\n3\n(\d{6}\n){2}\d+\n[A-Z]": (
        "R data (RData or rds). In R, save its data frame as CSV: "
        'write.csv(frame, "frame.csv", row.names = FALSE)'
    ),
    rb"(?s).{0,200}SPSS PORT FILE.{200,480}SPSSPORT|.{464}SPSSPORT": (
        "an SPSS portable file (.por). Open it in SPSS or PSPP, and save it as .sav or CSV"
    ),
    rb"(?s)\x1c\x00{7}ENCRYPTED": (
        "an SPSS file that is protected by a password. Open it in SPSS, and save it without one"
    ),
    rb"\*\*COMPRESSED\*\* ": (
        "a SAS CPORT file. In SAS, restore it with PROC CIMPORT and use the sas7bdat file"
    ),
}
_BINARY_ENDINGS = (".parquet", ".xlsx", ".xlsm", ".xlsb", ".ods", ".dta", ".sas7bdat", ".sav")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml", "encrypted-package"}
_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Source:
    name: str  # for messages
    data: pa.Buffer
    path: str | None = None  # where exactly these bytes are on disk
    format: str = "text"
    chosen: bool = False  # `sheet` was used to choose it from an archive


def damaged(name: str, error: object) -> InputError:
    reason = " ".join(str(error).split())[:200].rstrip(".")
    return InputError(f"Cannot read {name}: {reason}. If it is damaged, save or copy it again.")


def check_size(name: str, size: int, packed: int | None = None) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB. "
            "Keep fewer columns, or save it as an uncompressed CSV file, which has no limit."
        )
    if packed is not None and size > max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed):
        raise InputError(
            f"{name} unpacks to more than the limit of {MAX_EXPANSION} times its size. "
            "If you trust it, save it as an uncompressed CSV file, which has no limit."
        )


def open_source(path: str, sheet: str | int | None) -> Source:
    source = _load(path)
    packed = source.data.size
    for _ in range(_MAX_LAYERS + 1):
        start = source.data[:1024].to_pybytes()
        if foreign := next((v for mark, v in _FOREIGN.items() if re.match(mark, start)), None):
            raise InputError(f"{source.name} is {foreign}.")
        kind = next((k for k, mark in _SIGNATURES.items() if re.match(mark, start)), "text")
        try:
            if kind in _OPENERS:
                with _OPENERS[kind](pa.BufferReader(source.data)) as stream:
                    source = replace(source, data=_drain(stream, source.name, packed), path=None)
            elif kind == "zip":
                source = _open_zip(source, None if source.chosen else sheet, packed)
                if source.format == "workbook":
                    return source
            elif kind == "text" and source.name.lower().endswith(_BINARY_ENDINGS):
                raise damaged(source.name, "its content is not of the format that its ending names")
            else:
                return replace(source, format=kind)
        except DAMAGE as error:
            raise damaged(source.name, error) from None
    raise InputError(f"{source.name} is packed more than {_MAX_LAYERS} times over. Unpack it.")


def _load(path: str) -> Source:
    try:
        if path == "-":
            return Source("standard input", _drain(sys.stdin.buffer))
        with open(path, "rb") as stream:
            if not os.path.isfile(path) or os.path.getsize(path) < 2**20:  # pipes cannot be mapped
                return Source(path, _drain(stream), path if os.path.isfile(path) else None)
        with pa.memory_map(os.fsencode(path)) as mapped:
            return Source(path, mapped.read_buffer(), path)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check the path."
        ) from None


def _drain(stream: IO[bytes], name: str = "", packed: int | None = None) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    while block := stream.read(2**22):
        if packed is not None:
            check_size(name, sink.tell() + len(block), packed)
        sink.write(block)
    return sink.getvalue()


def _open_zip(source: Source, wanted: str | int | None, packed: int) -> Source:
    with zipfile.ZipFile(pa.BufferReader(source.data)) as archive:
        members = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        if members.keys() & _WORKBOOK_PARTS:
            check_size(source.name, sum(entry.file_size for entry in members.values()), packed)
            return replace(source, format="workbook")
        names = [name for name in members if not re.search(r"(^|/)(\.[^/]|__MACOSX/)", name)]
        if not names:
            raise InputError(f"{source.name} holds no files. Check the export.")
        if len(names) > 1 and wanted is None:
            raise InputError(
                f"{source.name} holds {len(names)} files: {quoted_list(names, 12)}. "
                "Choose one with sheet (--sheet)."
            )
        chosen = len(names) > 1 or wanted == names[0]
        member = members[names[choose(names, wanted, "file") if chosen else 0]]
        if member.flag_bits & 1:
            raise InputError(f"{source.name} is protected by a password. Unpack it first.")
        check_size(source.name, member.file_size, packed)
        with archive.open(member) as stream:
            data = _drain(stream, source.name, packed)
        return Source(f"{source.name}/{member.filename}", data, chosen=chosen or source.chosen)


def choose(names: list[str], wanted: str | int | None, noun: str) -> int:
    """The position of a sheet or file given by name, or else by its number from 1."""
    by_number = isinstance(wanted, int) or (wanted not in names and str(wanted).isdecimal())
    if by_number and 1 <= int(str(wanted)) <= len(names):
        return int(str(wanted)) - 1
    return locate(names, str(wanted), noun=noun)
