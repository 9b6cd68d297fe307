"""Find a column by its name, however that is written."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError

ABSENT = frozenset(("", "na", "n/a", "nan", "null", "none", "<na>"))
"""How programs write that a cell holds nothing."""

_NEGATION = re.compile(r"un|no|in|im|\W+")
_ENDS = re.compile(r"min|max|\b[mnuμ]?s$|_[mnuμ]?s$")


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b\0")


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split())


def places_of(header: Sequence[str], name: str) -> list[int]:
    """The exact spelling comes first."""
    wanted = folded(name)
    alike = [place for place, title in enumerate(header) if folded(title) == wanted]
    return [place for place in alike if tidy(header[place]) == tidy(name)] or alike


def misspelt(header: Sequence[str], name: str) -> str | None:
    """The title that `name` is a slip for. p50 is none for p95, nor solved for unsolved: they measure other things."""
    wanted, titles = folded(name), {folded(title): tidy(title) for title in header if len(title) < 200}
    for title in difflib.get_close_matches(wanted, titles, cutoff=0.75):
        shorter, longer = sorted((wanted, title), key=len)
        same_figures = re.findall(r"\d+", title) == re.findall(r"\d+", wanted)
        edits = [block for block in difflib.SequenceMatcher(None, wanted, title).get_opcodes() if block[0] != "equal"]
        changed = sum(max(end - start, stop - begin) for _, start, end, begin, stop in edits)
        opposite = _NEGATION.fullmatch(longer.removesuffix(shorter)) or _ENDS.findall(title) != _ENDS.findall(wanted)
        if same_figures and changed <= 2 and not opposite:
            return titles[title]
    return None


def unknown_column(header: Sequence[str], name: str, hint: str = "") -> InputError:
    if not hint and (title := misspelt(header, name)):
        hint = f" Did you mean {title!r}?"
    return InputError(checks.unknown("column", name, filter(None, map(tidy, header)), hint, guess=False))


def locate(header: Sequence[str], name: str) -> int:
    places = places_of(header, name)
    if not places:
        raise unknown_column(header, name)
    if len(places) > 1:
        where = " and ".join(str(place + 1) for place in places)
        raise InputError(f"Columns {where} are each called {name!r}. Rename all but one.")
    return places[0]


def matches(title: str, pattern: str) -> bool:
    """Only * is special, as titles often hold brackets and question marks."""
    return bool(re.fullmatch(".*".join(map(re.escape, folded(pattern).split("*"))), folded(title), re.DOTALL))


def titles_for(header: Sequence[str], pattern: str) -> list[str]:
    """A column's own name comes first."""
    if places_of(header, pattern):
        return [header[locate(header, pattern)]]
    return [title for title in header if title.strip() and matches(title, pattern)]
