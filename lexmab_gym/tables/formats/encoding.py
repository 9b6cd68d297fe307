"""Open a text file, gzipped or not, and work out its encoding."""

import codecs
import gzip
import io
import itertools
import re
from collections.abc import Generator
from pathlib import Path
from typing import TextIO

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.table import Wanted, refuse_oversize

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LATIN = ["cp1252", "cp1250", "cp1254"]
_CODE_PAGES = [*_LATIN, "cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
_BLOCK = 2**22


def _open_bytes(path: Path) -> gzip.GzipFile | io.BufferedReader:
    with path.open("rb") as file:
        gzipped = file.read(2) == b"\x1f\x8b"
    return gzip.GzipFile(path) if gzipped else path.open("rb")


def open_text(path: Path, encoding: str) -> TextIO:
    return io.TextIOWrapper(_open_bytes(path), encoding, newline="")


def utf8_blocks(path: Path, encoding: str, size: int) -> Generator[bytes, None, None]:
    """Whole lines, about `size` at a time. The first block is short, as its lines are read one by one."""
    rest, sizes = b"", itertools.chain([min(size, 2**16)], itertools.repeat(size))
    with _open_bytes(path) if encoding == "utf-8" else open_text(path, encoding) as file:
        while isinstance(file, io.BufferedReader) and (length := _whole_lines(file, next(sizes))):
            yield file.read(length)  # This spares a copy of each block.
        while chunk := file.read(next(sizes)):
            content = chunk if isinstance(chunk, bytes) else chunk.encode()
            if end := content.rfind(b"\n") + 1 or content.rfind(b"\r", 0, -1) + 1:  # Never between CR and LF.
                yield rest + memoryview(content)[:end]
                rest = b""
            rest += content[end:]
    if rest:
        yield rest


def _whole_lines(file: io.BufferedReader, size: int) -> int:
    """How far ahead the first line feed after `size` bytes ends; 0 if none is near."""
    start = file.tell()
    file.seek(start + size)
    rest = file.readline(_BLOCK)
    file.seek(start)
    return size + len(rest) if rest.endswith(b"\n") else 0


def survey(path: Path, given: str | None, wanted: Wanted) -> tuple[str, int]:
    """Refuse a file that is too large or not text. Gives its encoding, and its size once decompressed."""
    decoder, is_utf8, lines, size = codecs.getincrementaldecoder("utf-8")(), True, 0, 0
    with _open_bytes(path) as file:
        head = block = file.read(_BLOCK)
        while block:  # A gzip file's own record of its size cannot be relied on.
            lines, size = lines + _count(block, "\n" if b"\n" in block else "\r"), size + len(block)
            refuse_oversize(lines - 1, size)
            block, previous = file.read(_BLOCK), block
            try:
                if is_utf8 and (decoder.getstate()[0] or not previous.isascii()):
                    decoder.decode(previous, final=not block)
            except UnicodeDecodeError:
                is_utf8 = False
    return _encoding(path, head, given, is_utf8, wanted), size


def _count(block: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def _encoding(path: Path, head: bytes, given: str | None, is_utf8: bool, wanted: Wanted) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if given is not None:
        return _known(given)
    if b"\0" in head[:1000]:
        return _unmarked_utf16(head[:1000])
    return "utf-8" if is_utf8 else _code_page(_foreign_lines(path), head, wanted)


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError):
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as utf-8, utf-16 or cp1252.") from None
    return encoding


def _unmarked_utf16(head: bytes) -> str:
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.2 * len(high) and low.count(0) < 0.02 * len(low):
            return encoding
    raise InputError(
        "It has null bytes, so it is not delimited text, JSON, ARFF, xlsx or Parquet. Save it as one of those."
    )


def _foreign_lines(path: Path) -> list[bytes]:
    """The first lines that are not ASCII. They must not be a mix of UTF-8 and something else."""
    with open_text(path, "latin-1") as text:
        numbered = ((number, line) for number, line in enumerate(text, start=1) if not line.isascii())
        lines = {number: line.strip("\r\n").encode("latin-1") for number, line in itertools.islice(numbered, 500)}
    broken = [number for number, line in lines.items() if "\ufffd" in line.decode(errors="replace")]
    # Other encodings hit on UTF-8's patterns now and then, but miss them more often.
    mixed = b"".join(lines.values()).decode(errors="replace")
    if len(broken) <= len(lines) / 2 or len(re.findall("[\xa0-\u052f]", mixed)) > mixed.count("\ufffd"):
        where = f"line {broken[0]:,}" if broken else "a later line"
        raise InputError(
            f"It is UTF-8 except for {where}. Correct that, or read it all one way with --encoding (encoding=)."
        )
    return list(dict.fromkeys(lines.values()))


def _code_page(lines: list[bytes], head: bytes, wanted: Wanted) -> str:
    """Nothing in a file names its code page, so the guess is announced."""
    import charset_normalizer

    cells = {page: re.split(r'[\r\n\t,;|"]', head[:8192].decode(page, "replace")) for page in _CODE_PAGES}
    found = {page: wanted.fit(cells[page]) for page in _CODE_PAGES}
    pages = [page for page in _CODE_PAGES if found[page] == max(found.values())]
    words = b" ".join(dict.fromkeys(re.findall(rb"[@-~]*[\x80-\xff][@-~\x80-\xff]*", b"\n".join(lines))))
    if re.search(rb"[\x80-\xff]{4}", words):  # Latin alphabets do not pile up accents.
        pages = [page for page in pages if page not in _LATIN] or pages
    guesses = charset_normalizer.from_bytes(words, cp_isolation=pages, threshold=1.0, preemptive_behaviour=False)
    doubt = {codecs.lookup(page).name: guess.chaos for guess in guesses for page in guess.could_be_from_charset}
    if not doubt.keys() & pages:
        raise InputError("It is neither UTF-8 nor a Windows code page. Name its encoding with --encoding (encoding=).")
    # A few words fit several code pages about equally well. The more common one is taken.
    page = next(page for page in pages if doubt.get(page, 9) <= min(doubt.values()) + 0.05)
    checks.warn(
        f"The file is not UTF-8, and was read as {page}. If {words.decode(page, 'replace')[:60]!r} looks wrong, "
        "name the encoding with --encoding (encoding=)."
    )
    return page
