"""Work out a text file's encoding."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats import code_pages, stray_bytes
from lexmab_gym.tables.formats.text_files import open_bytes, open_text
from lexmab_gym.tables.table import Table, Wanted, refuse_oversize

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DAMAGED_UTF8 = "utf-8-sig"
"""Text that is called "utf-8" goes to Arrow undecoded. Under this name it is decoded, and gets placeholders."""

_SCAN_BLOCK_SIZE = 2**22
"""In bytes. A judgement that trades memory against the number of reads."""

# How much of a file each guess looks at. These are judgements: more would be surer, and slower.
_NULL_SAMPLE_BYTES = 1000
_HEADER_SAMPLE_BYTES = 8192
_NON_ASCII_SAMPLE_LINES = 500

# In UTF-16, digits and delimiters have a null high byte, and hardly any character has a null low byte. These shares
# are judgements, which leave room for text that is mostly not ASCII.
_MIN_NULL_SHARE_OF_HIGH_BYTES = 0.2
_MAX_NULL_SHARE_OF_LOW_BYTES = 0.02

_MIN_ASCII_HEADER_BYTES = 8
"""A start of this much ASCII, with a line's end and no null, is not UTF-16. A judgement: a few characters could be."""


class Inspection(NamedTuple):
    """What a scan of a whole text file shows."""

    encoding: str
    size: int
    """In bytes, once decompressed."""
    head: bytes
    """The file's first bytes."""
    is_clean: bool
    """Whether it is read as UTF-8, and has no null or stray byte."""
    non_ascii_lines: list[bytes]
    """The sample from which a code page was guessed. Empty if the encoding is no guess."""
    possible_pages: list[str]
    """The code pages that the guess was among."""


def inspect_text(path: Path, given_encoding: str | None, wanted: Wanted) -> Inspection:
    """Scan a whole file for its encoding, and refuse it if it is too large."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    is_utf8 = True
    has_null = False
    has_later_mark = False
    n_lines = 0
    size = 0  # A gzip file's record of its size cannot be relied on.
    with open_bytes(path) as file:
        head = file.read(_SCAN_BLOCK_SIZE)
        block = head
        while block:
            n_lines += _count_lines(block)
            size += len(block)
            refuse_oversize(rows=n_lines - 1, size=size)

            next_block = file.read(_SCAN_BLOCK_SIZE)
            if is_utf8:
                is_utf8 = _decodes(decoder, block, is_last=not next_block)
            if b"\0" in block:
                has_null = True
            if _has_mark_after_line(block, next_block):
                has_later_mark = True
            block = next_block

    encoding = _declared_encoding(head, given_encoding, has_later_mark)
    lines = []
    pages = []
    if encoding is None and not is_utf8:
        lines = _non_ascii_lines(path)
    if encoding is None and code_pages.is_mostly_utf8(lines):
        encoding = "utf-8"
        lines = []
    if encoding is None:
        pages = _possible_pages(lines, head, wanted)
        encoding = _first_guess(lines, head, pages, wanted)

    if encoding == "utf-8" and not is_utf8:
        encoding = _DAMAGED_UTF8
    is_clean = is_utf8 and not has_null and encoding in ("utf-8", "utf-8-sig")
    return Inspection(encoding, size, head[:_HEADER_SAMPLE_BYTES], is_clean, lines, pages)


def read_checked(read: Callable[[str], list[Table]], text: Inspection, wanted: Wanted) -> list[Table]:
    """Read a text file's tables, and refuse a null or a stray byte in the columns that are in use.

    Args:
        read: Reads the tables in the encoding that it is given.
        text: What a scan of the file showed.
        wanted: Which columns are in use. They have the last word on an encoding that was guessed.
    """
    encoding = text.encoding
    try:
        tables = read(encoding)
    except InputError:
        _explain_failure(text, wanted)
        raise
    if text.is_clean:
        return tables

    if text.non_ascii_lines:
        cells = stray_bytes.non_ascii_in_use(tables, wanted, encoding.removesuffix("-sig"), _NON_ASCII_SAMPLE_LINES)
        encoding = _encoding_of_cells(cells, text)
        code_pages.warn_of_guess(encoding, cells or text.non_ascii_lines)
        if encoding != text.encoding:
            tables = read(encoding)

    for table in tables:
        stray_bytes.refuse_strays_in_use(table, wanted, encoding)
    return tables


def _first_guess(lines: list[bytes], head: bytes, pages: list[str], wanted: Wanted) -> str:
    """For a file that is mostly not UTF-8. It is still read as that, if only that gives the wanted titles."""
    if _fit(head, "utf-8", wanted) > _fit(head, pages[0], wanted):
        return _DAMAGED_UTF8
    return code_pages.first_guess(lines, pages)


def _encoding_of_cells(cells: list[bytes], text: Inspection) -> str:
    """`cells` are those in use that are not ASCII."""
    if not cells or text.encoding == _DAMAGED_UTF8:
        return text.encoding
    if code_pages.is_mostly_utf8(cells):
        return _DAMAGED_UTF8
    return code_pages.final_guess(cells, text.non_ascii_lines, text.possible_pages) or text.encoding


def _explain_failure(text: Inspection, wanted: Wanted) -> None:
    """Where the bytes may be why a file could not be read, say so: with an error if they plainly are."""
    start = text.head.decode(text.encoding, "ignore")
    if "\0" in start and wanted.fit(_rough_cells(start), roughly=True) == 0:
        raise InputError(
            "It has null bytes, so it is not delimited text, JSON, ARFF, xlsx or Parquet. Save it as one of those."
        ) from None
    if text.non_ascii_lines:
        code_pages.warn_of_guess(text.encoding, text.non_ascii_lines)
        return

    # The columns may be there, but with titles in another encoding.
    fit = _fit(text.head, text.encoding, wanted)
    if not text.is_clean and max(_fits_by_page(text.head, wanted).values()) > fit:
        raise InputError(
            "Its header is not in the encoding that it was read in. Name the right one with --encoding (encoding=), "
            "or save it all as UTF-8."
        ) from None


def _has_mark_after_line(block: bytes, next_block: bytes) -> bool:
    """Whether a line that follows one in this block starts with UTF-8's byte-order mark."""
    mark = codecs.BOM_UTF8
    pattern = b"\n" + mark
    across_blocks = block[-len(mark) :] + next_block[: len(mark)]
    return pattern in across_blocks or (mark[:1] in block and pattern in block)


def _count_lines(block: bytes) -> int:
    line_end = "\n" if b"\n" in block else "\r"
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(line_end)))


def _decodes(decoder: codecs.IncrementalDecoder, block: bytes, *, is_last: bool) -> bool:
    unfinished_character, _ = decoder.getstate()
    if not unfinished_character and block.isascii():
        return True
    try:
        decoder.decode(block, final=is_last)
    except UnicodeDecodeError:
        return False
    return True


def _declared_encoding(head: bytes, given_encoding: str | None, has_later_mark: bool) -> str | None:
    """The encoding that a byte-order mark, the user or the pattern of nulls gives. None if there is no such sign."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if given_encoding is not None:
        _refuse_unknown(given_encoding)
    if has_later_mark:
        return "utf-8"
    if given_encoding is not None:
        return given_encoding
    return _utf16_without_mark(head[:_NULL_SAMPLE_BYTES])


def _refuse_unknown(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError):
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as utf-8, utf-16 or cp1252.") from None


def _utf16_without_mark(sample: bytes) -> str | None:
    """Tell the byte order from where the nulls are. None if they are in any other pattern."""
    before_null, _, _ = sample.partition(b"\0")
    if len(before_null) >= _MIN_ASCII_HEADER_BYTES and before_null.isascii() and b"\n" in before_null:
        return None

    pairs = [sample[start : start + 2] for start in range(0, len(sample), 2)]
    without_null_characters = b"".join(pair for pair in pairs if pair != b"\0\0")
    even_bytes = without_null_characters[::2]
    odd_bytes = without_null_characters[1::2]
    if _looks_like_utf16(high=odd_bytes, low=even_bytes):
        return "utf-16-le"
    if _looks_like_utf16(high=even_bytes, low=odd_bytes):
        return "utf-16-be"
    return None


def _looks_like_utf16(high: bytes, low: bytes) -> bool:
    many_null_high = high.count(0) > _MIN_NULL_SHARE_OF_HIGH_BYTES * len(high)
    few_null_low = low.count(0) < _MAX_NULL_SHARE_OF_LOW_BYTES * len(low)
    return many_null_high and few_null_low


def _non_ascii_lines(path: Path) -> list[bytes]:
    """The first lines that are not ASCII."""
    lines = []
    with open_text(path, "latin-1") as text:  # Latin-1 maps each byte to a character, and back.
        for line in text:
            if not line.isascii():
                lines.append(line.strip("\r\n").encode("latin-1"))
                if len(lines) == _NON_ASCII_SAMPLE_LINES:
                    break
    return lines


def _possible_pages(lines: list[bytes], head: bytes, wanted: Wanted) -> list[str]:
    """The code pages under which the file's start names the most of the wanted columns, and its rows stay whole."""
    fits = _fits_by_page(head, wanted)
    best_fit = max(fits.values())
    pages = [page for page in fits if fits[page] == best_fit]

    ascii_lines = [line for line in head[:_HEADER_SAMPLE_BYTES].splitlines() if line.isascii()]
    n_bars = max((line.count(b"|") for line in ascii_lines), default=0)
    full_rows = [line for line in lines if line.count(b"|") == n_bars]
    return [page for page in pages if _keeps_bars(page, full_rows)] or pages


def _keeps_bars(page: str, lines: list[bytes]) -> bool:
    """A multibyte page joins a stray byte to the bar after it, which would shift the row's cells."""
    content = b"\n".join(lines)
    return content.decode(page, "replace").count("|") == content.count(b"|")


def _fits_by_page(head: bytes, wanted: Wanted) -> dict[str, float]:
    return {page: _fit(head, page, wanted) for page in code_pages.CODE_PAGES}


def _fit(head: bytes, encoding: str, wanted: Wanted) -> float:
    """How many of the wanted columns the file's start names in this encoding, as a share."""
    return wanted.fit(_rough_cells(head[:_HEADER_SAMPLE_BYTES].decode(encoding, "replace")))


def _rough_cells(text: str) -> list[str]:
    return re.split(r'[\r\n\t,;|"]', text)
