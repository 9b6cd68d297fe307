"""What calamine does not tell of a sheet: how much memory it would take, and where its error cells are."""

import posixpath
import re
import zipfile
from xml.etree import ElementTree
from xml.parsers import expat

from lexmab_gym.common.checks import InputError

MAX_CELLS = 50_000_000
_BLOCK = 2**22
_FAR_CELL = re.compile(rb'<(?:c|[\w.-]+:c)(?=[\s/>])(?! r="[A-Z]\d{1,6}")')
_BARE_FORMULA = re.compile(rb"f>(?!<v>[^<])(?<=[/:]f>)")
_REFERENCE = re.compile(r"([A-Za-z]{1,7})(\d{1,10})")


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file in the archive. Empty for the other formats that calamine reads."""
    files = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    if "xl/workbook.xml" not in files:
        return {}
    links = ElementTree.fromstring(archive.read(files["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "").removeprefix("xl/")) for link in links}
    return {
        sheet.get("name", ""): files[posixpath.normpath(targets[link])[1:].lower()]
        for sheet in ElementTree.fromstring(archive.read(files["xl/workbook.xml"])).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


def error_cells(archive: zipfile.ZipFile, part: str) -> dict[tuple[int, int], str]:
    """By row and column, with "" for a formula that has no saved result.

    Refuses a sheet whose cells lie too far apart, as it is read as one rectangle.
    """
    with archive.open(part) as file:
        rest = b""
        while block := file.read(_BLOCK):
            whole, bracket, tail = (rest + block).rpartition(b"<")
            has_errors = b'"e"' in whole or b"'e'" in whole or _BARE_FORMULA.search(whole)
            if has_errors or _FAR_CELL.search(whole) or len(tail) > _BLOCK:
                break
            rest = bracket + tail
        else:
            return {}  # Most sheets end here, several times sooner.
        file.seek(0)
        parser, walk = expat.ParserCreate(), _Walk()
        parser.StartElementHandler, parser.CharacterDataHandler, parser.EndElementHandler = (
            walk.open,
            walk.text,
            walk.close,
        )
        parser.ParseFile(file)
    return walk.errors


class _Walk:
    """A cell that only has a format holds nothing."""

    def __init__(self) -> None:
        self.errors: dict[tuple[int, int], str] = {}
        self._row = self._column = self._height = self._width = 0
        self._cell: dict[str, str] = {}
        self._in_value = False

    def open(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell, self._column = attributes, self._column + 1
            if place := _REFERENCE.fullmatch(attributes.get("r", "")):
                letters = place[1].upper().encode()[::-1]
                self._row, self._column = int(place[2]), sum((c - 64) * 26**power for power, c in enumerate(letters))
        elif tag == "row":
            number = attributes.get("r", "")
            self._row, self._column = int(number[:10]) if number.isdecimal() else self._row + 1, 0
        elif tag == "f" and self._cell.get("t", "n") == "n":
            self.errors[self._row - 1, self._column - 1] = ""
        elif tag == "is" or (tag == "v" and self._cell.get("t", "n") != "n"):
            self._holds()
        self._in_value = tag == "v"

    def text(self, content: str) -> None:
        if self._in_value:
            self._holds()
            place = self._row - 1, self._column - 1
            earlier = self.errors.pop(place, "")
            if self._cell.get("t") == "e":
                self.errors[place] = earlier + content

    def close(self, tag: str) -> None:
        self._in_value = False
        if tag.rpartition(":")[2] == "sheetData":  # Formulas further on belong to no cell.
            self._cell = {"t": ""}

    def _holds(self) -> None:
        self._height, self._width = max(self._height, self._row), max(self._width, self._column)
        if self._height * self._width > MAX_CELLS:
            cell = self._cell.get("r", f"{self._column:,} of row {self._row:,}")
            raise InputError(
                f"A sheet reaches cell {cell}, and the limit is {MAX_CELLS:,} cells. Clear any stray cells, choose "
                "another sheet with --sheet (sheet=), or save it as CSV."
            )
