"""A file's bytes, out of any compression and within a limit."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from bayes_msar import limits
from bayes_msar.errors import InputError
from bayes_msar.files import Pathlike
from bayes_msar.series.io.cells import listed

Source = Pathlike | IO[str] | IO[bytes]
_STREAMS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_NOTES = re.compile(
    r"read_?me|licen[cs]e|meta_?dat|notes?\b|citation|thumbs\.db|desktop\.ini", re.IGNORECASE
)
_NO_TABLES = (".pdf", ".html", ".htm", ".xml", ".json", ".md", ".doc", ".docx", ".png", ".jpg")


def read_bytes(source: Source) -> bytes:
    if hasattr(source, "read"):
        content = source.read()
        return content.encode() if isinstance(content, str) else content
    if str(source) == "-":
        return sys.stdin.buffer.read()
    try:
        return Path(source).expanduser().read_bytes()
    except TypeError:
        raise InputError(f"Expected a path or an open file, not {type(source).__name__}.") from None
    except FileNotFoundError:
        raise InputError(f"There is no file {source}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None


def check_size(size: int) -> None:
    if size > limits.EXPANDED_BYTES:
        raise InputError(
            f"The file expands past the limit of {limits.EXPANDED_BYTES // 10**6} MB. Save only "
            "the rows and columns that you need."
        )


def _expanded(stream: Callable[[], IO[bytes]]) -> bytes:
    """It is measured first, so that a file that is too large never takes up the memory."""
    with stream() as file:
        while file.read(1 << 22):
            check_size(file.tell())
    with stream() as file:
        return file.read()


def _member(archive: zipfile.ZipFile, wanted: str | None, guesses: list[str]) -> str:
    files = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not re.search(r"(^|/)(\.[^/.]|__MACOSX/)", member.filename)
    ]
    paths = {name: PurePosixPath(name) for name in files}
    tables = [
        k
        for k, member in paths.items()
        if not (_NOTES.match(member.name) or member.suffix.lower() in _NO_TABLES)
    ]
    named = [k for k, member in paths.items() if wanted in (k, member.name, member.stem)]
    chosen = files if len(files) == 1 else named if wanted else tables
    if len(chosen) != 1:
        advice = "Choose one with sheet= (--sheet)." if files else ""
        raise InputError(f"The archive holds {listed(files) or 'no file'}. {advice}".strip())
    guesses += [f"the table is {chosen[0]!r} (--sheet)"] * (len(files) > 1 and not wanted)
    return chosen[0]


def unpack(raw: bytes, wanted: str | None, guesses: list[str]) -> bytes:
    """A workbook is a zip too, and is only measured."""
    for _ in range(3):
        module = next((opener for mark, opener in _STREAMS.items() if re.match(mark, raw)), None)
        if module:
            raw = _expanded(lambda module=module, raw=raw: module.open(io.BytesIO(raw)))  # type: ignore[misc]
        elif raw.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                check_size(sum(member.file_size for member in archive.infolist()))
                break
            name = _member(archive, wanted, guesses)
            check_size(archive.getinfo(name).file_size)
            raw = _expanded(partial(archive.open, name))
    return raw
