"""Settles a text file's encoding."""

import codecs
import re
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import charset_normalizer

from densiflow._errors import quoted
from densiflow._reading.options import NotATableError, Reading, TableError

HEAD_BYTES = 2**18  # from which the encoding and the layout are judged
_CHUNK = 2**22  # bytes that are decoded at a time
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]


def head(path: Path, size: int = HEAD_BYTES) -> str:
    """The whole lines at the start of a UTF-8 file: at least a few, however long they are."""
    with path.open("rb") as file:
        data = file.read(size)
    if len(data) == size:
        if data.count(b"\n") + data.count(b"\r") < 20 and size < 32 * HEAD_BYTES:
            return head(path, 32 * HEAD_BYTES)
        data = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1] or data
    return data.decode(errors="ignore").lstrip("\ufeff")


def tail(path: Path, start: int, count: int) -> list[str]:
    """Up to this many whole lines at the end of a UTF-8 file, from the byte `start` on."""
    with path.open("rb") as file:
        place = file.seek(max(start, path.stat().st_size - HEAD_BYTES))
        lines = file.read().splitlines(keepends=True)
    return [line.decode() for line in lines[place > start :][-count:]]


def _first_non_utf8(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            try:
                if not chunk.isascii() or decoder.getstate()[0]:
                    decoder.decode(chunk)
            except UnicodeDecodeError:
                return chunk
            if b"\0" in chunk:
                raise NotATableError("binary data")
    return decoder.getstate()[0] or None


def _legacy(sample: bytes) -> str:
    """Western Windows, unless non-ASCII bytes come in runs, as they do in other scripts."""
    words = re.findall(rb"[^\r\n,;\t]*[\x80-\xff][^\r\n,;\t]*", sample[:20_000])
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", b" ".join(words)):
        best = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_LEGACY).best()
        return best.encoding if best else "latin-1"
    return "cp1252"


def _refuse_mixed(sample: bytes) -> NoReturn:
    lines = [line for line in sample.decode(errors="replace").splitlines() if "\ufffd" in line]
    raise TableError(
        f"The file is UTF-8, except in the line {quoted(lines[:1])}. Mend it, or set `encoding`."
    )


def _encoding(path: Path, reading: Reading) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            if name == "utf-8" and (sample := _first_non_utf8(path)):
                _refuse_mixed(sample)
            return name
    if (
        start.count(0) > len(start) / 4
        and min(start[::2].count(0), start[1::2].count(0)) < len(start) / 20
    ):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if (sample := _first_non_utf8(path)) is None:
        return "utf-8"
    if b"\0" in sample:  # which no code page has in text
        raise NotATableError("binary data")
    decoded = sample.decode(errors="replace")
    if len(re.findall("[^\0-\x7f]", decoded[:HEAD_BYTES])) > 4 * max(decoded.count("\ufffd"), 1):
        _refuse_mixed(sample)  # a code page would garble all the rest
    name = _legacy(sample[max(0, re.search(rb"[\x80-\xff]|$", sample).start() - 100) :])  # type: ignore[union-attr]
    reading.note(
        "guessed-encoding",
        f"The file is not UTF-8, and was read as {name}. If names look wrong, set `encoding`.",
        values=[name],
    )
    return name


def _note_encoding(path: Path, name: str, reading: Reading) -> None:
    """With its byte order, so that writing adds no mark of its own."""
    with path.open("rb") as file, suppress(LookupError):
        start, name = file.read(4), codecs.lookup(name).name.removesuffix("-sig")
        reading.has_byte_order_mark = name.startswith("utf") and start.startswith(tuple(_MARKS))
        order = "-be" if start.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)) else "-le"
        reading.encoding = name + order * (name in ("utf-16", "utf-32"))


def as_utf8(path: Path, spare: Path, reading: Reading) -> Path:
    """The file itself if it is UTF-8, or else a copy in `spare` that is."""
    name = reading.options.encoding or _encoding(path, reading)
    _note_encoding(path, name, reading)
    if name == "utf-8" and not reading.options.encoding:
        return path
    try:
        with path.open(encoding=name, newline="") as source, spare.open("wb") as target:
            while chunk := source.read(_CHUNK):
                if "\0" in chunk:
                    raise UnicodeError
                target.write(chunk.encode())
    except (LookupError, ValueError):
        raise TableError(
            f"The file is not text in the encoding {quoted([name])}. Set `encoding`."
        ) from None
    return spare
