"""Open a text file, gzipped or not, as a stream or in blocks of whole lines."""

import codecs
import gzip
import io
import itertools
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TextIO

from lexmab_gym.tables.formats import stray_bytes

_GZIP_MAGIC = b"\x1f\x8b"

# Sizes in bytes. They are judgements that trade memory against the number of reads.
_FIRST_BLOCK_SIZE = 2**16
_LINE_END_SEARCH_SIZE = 2**22


def open_text(path: Path, encoding: str) -> TextIO:
    """Open a file as text, gzipped or not. Its line endings are left as they are, and stray bytes get placeholders."""
    return io.TextIOWrapper(open_bytes(path), encoding, stray_bytes.PLACEHOLDERS, newline="")


def open_bytes(path: Path) -> gzip.GzipFile | io.BufferedReader:
    with path.open("rb") as file:
        is_gzipped = file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC
    return gzip.GzipFile(path) if is_gzipped else path.open("rb")


def utf8_blocks(path: Path, encoding: str, size: int) -> Generator[bytes, None, None]:
    """A file's text as UTF-8, in blocks of whole lines and of about `size` bytes.

    The first block is short, as the caller reads its lines one by one. Files that were joined end to end each bring
    a byte-order mark, so those are removed from the start of every line.
    """
    sizes = itertools.chain([min(size, _FIRST_BLOCK_SIZE)], itertools.repeat(size))
    file = open_bytes(path) if encoding == "utf-8" else open_text(path, encoding)
    with file:
        blocks = _blocks_by_cutting(file, sizes)
        if isinstance(file, io.BufferedReader):
            blocks = itertools.chain(_blocks_by_seeking(file, sizes), blocks)
        for block in blocks:
            yield _without_marks(block)


def _without_marks(block: bytes) -> bytes:
    mark = codecs.BOM_UTF8
    if mark[:1] not in block:  # A search for one byte is many times quicker than one for three.
        return block

    first_part, *later_parts = block.split(mark)
    kept = [first_part]
    starts_line = first_part[-1:] in (b"", b"\r", b"\n")
    for part in later_parts:
        kept.append(part if starts_line else mark + part)
        if part:
            starts_line = part.endswith((b"\r", b"\n"))
    return b"".join(kept)


def _blocks_by_seeking(file: io.BufferedReader, sizes: Iterator[int]) -> Iterator[bytes]:
    """Look ahead for a line's end, and read exactly that far, which spares a copy. Stops when no line feed is near."""
    for size in sizes:
        start = file.tell()
        file.seek(start + size)
        rest_of_line = file.readline(_LINE_END_SEARCH_SIZE)
        file.seek(start)
        if not rest_of_line.endswith(b"\n"):
            return
        yield file.read(size + len(rest_of_line))


def _blocks_by_cutting(file: gzip.GzipFile | io.BufferedReader | TextIO, sizes: Iterator[int]) -> Iterator[bytes]:
    """Cut what is read after its last whole line, and carry the rest over to the next block."""
    carried = b""
    for size in sizes:
        chunk = file.read(size)
        if not chunk:
            break
        content = chunk if isinstance(chunk, bytes) else chunk.encode()
        end = _end_of_last_line(content)
        if end > 0:
            yield carried + memoryview(content)[:end]
            carried = b""
        carried += content[end:]
    if carried:
        yield carried


def _end_of_last_line(content: bytes) -> int:
    """0 if no line ends here. A CR in the last byte does not count, since its LF may follow."""
    last = content.rfind(b"\n")
    if last < 0:
        last = content.rfind(b"\r", 0, -1)
    return last + 1
