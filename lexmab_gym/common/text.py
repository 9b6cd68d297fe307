"""Keep users' names as plain text in terminals, spreadsheets and documents."""

import html
import operator
import re
from collections.abc import Container, Sequence
from typing import NamedTuple

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_GREEK = (  # pdfLaTeX has these only as mathematics.
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}  # They would be options to a row's \\.
    | {html.unescape(f"&{letter};"): f"$\\{letter}$" for letter in _GREEK.split()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "†": r"$^\dagger$",
        "‡": r"$^\ddagger$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "≈": r"$\approx$",
        "∞": r"$\infty$",
        "\u2212": "$-$",
    }
)


def printable(text: str) -> str:
    """Spell out control characters, so that none can move a cursor or break a row."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def for_spreadsheet(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def for_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#!])", r"\\\1", printable(text))


def _for_html(text: str) -> str:
    return html.escape(printable(text))


def for_latex(text: str) -> str:
    return printable(text).translate(_LATEX)


def as_label(label: object) -> str:
    """0.3, not 0.30000000000000004."""
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def as_numbers(labels: Sequence[str]) -> list[float] | None:
    """If all of them are numbers."""
    is_numeric = all(re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d{1,2})?", label) for label in labels)
    return [int(label) if label.isdecimal() else float(label) for label in labels] if is_numeric else None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], between: str = ", ", most: int = 10) -> str:
    return between.join(names[:most]) + (f"{between}and {len(names) - most:,} more" if len(names) > most else "")


def objective_label(name: str, minimized: bool, unit: str) -> str:
    return name + f" [{unit}]" * bool(unit) + " (min)" * minimized


def figure(value: float) -> str:
    """Three significant digits or the whole part, whichever is more."""
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e15 else f"{value + 0.0:.3g}"


class Table(NamedTuple):
    """Cells are plain text, escaped only on the way out."""

    header: list[str]
    rows: list[list[str]]
    numeric: Container[int] = ()
    """The columns that are aligned to the right."""

    def plain(self) -> str:
        cells = [list(map(printable, row)) for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligns = [str.rjust if column in self.numeric else str.ljust for column in range(len(widths))]
        return "\n".join("  ".join(map(operator.call, aligns, row, widths)).rstrip() for row in cells)

    def markdown(self) -> str:
        lines = [[for_markdown(cell) for cell in row] for row in (self.header, *self.rows)]
        lines.insert(1, ["--:" if column in self.numeric else "---" for column in range(len(self.header))])
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def html(self, caption: str) -> str:
        def line(tag: str, row: list[str]) -> str:
            sides = ["right" if column in self.numeric else "left" for column in range(len(row))]
            cells = (
                f'<{tag} style="text-align: {side}">{_for_html(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        head, body = line("th", self.header), "".join(line("td", row) for row in self.rows)
        # The classes stop a notebook from reading what stands between two dollar signs as mathematics.
        table = f'<table class="tex2jax_ignore mathjax_ignore"><caption>{_for_html(caption)}</caption>'
        return f"{table}<thead>{head}</thead><tbody>{body}</tbody></table>"

    def latex(self, rules_above: Container[int] = ()) -> str:
        header, *rows = (" & ".join(map(for_latex, row)) + r" \\" for row in (self.header, *self.rows))
        rows = ["\\hline\n" * (number in rules_above) + row for number, row in enumerate(rows)]
        alignment = "".join("r" if column in self.numeric else "l" for column in range(len(self.header)))
        lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
        return "\n".join(lines) + "\n"
