"""How all our plots look, and how they are saved. Users' names are never read as markup."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter, SymmetricalLogLocator

from lexmab_gym.common.checks import Floats
from lexmab_gym.common.files import plot_format, write_atomically
from lexmab_gym.common.text import printable

_COLOURS = "0072B2 D55E00 009E73 CC79A7 E69F00 332288 56B4E9 882255 999933 44AA99 8C564B 777777".split()  # noqa: SIM905
_DASHES = ("-", "--", "-.", ":")
_FONTS = ("DejaVu Sans", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")
_PANEL_WIDTH = 3.9


@contextlib.contextmanager
def plotting() -> Iterator[None]:
    """Draw and save inside this. It leaves the user's own Matplotlib settings alone."""
    installed = {font.name for font in fontManager.ttflist}
    settings = {
        "text.parse_math": False,
        "font.family": [*(font for font in _FONTS if font in installed), "sans-serif"],
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "#e6e6e6",
        "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
        "svg.fonttype": "none",
        "svg.hashsalt": "lexmab",
    }
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


class StyledFigure(Figure):
    """Keeps our settings when the user saves it, and shows itself in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with plotting():
            options.setdefault("dpi", 170)
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def render(figure: Figure, file_format: str) -> bytes:
    """Without dates, so that the same results give the same file."""
    undated: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    content = io.BytesIO()
    figure.savefig(content, format=file_format, dpi=170, metadata=undated.get(file_format))
    return content.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, render(figure, plot_format(path)))


def line_style(index: int) -> dict[str, Any]:
    """Neighbours differ in dashes as well as colour, for print in grey."""
    laps, place = divmod(index, len(_COLOURS))
    return {"color": f"#{_COLOURS[place]}", "linestyle": _DASHES[(place // 3 + laps) % len(_DASHES)]}


def label(text: str, width: int = 40, lines: int = 2) -> str:
    return "\n".join(textwrap.wrap(printable(text), width, max_lines=lines, placeholder="…", break_on_hyphens=False))


def panels(
    titles: Sequence[str], columns: int, height: float, extra: tuple[float, float] = (0, 0)
) -> tuple[Figure, list[Axes]]:
    """A grid with a panel for each title. `extra` is room, in inches, for labels and legends."""
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = StyledFigure((_PANEL_WIDTH * columns + extra[0], height * rows + extra[1]), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(label(title))
    return figure, axes


def add_legend(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Below the panels, in as many columns as fit. The figure grows to hold it."""
    labels = [label(name, 46) for name in names]
    longest = max(len(line) for text in labels for line in text.split("\n"))
    columns = min(max(int(figure.get_figwidth() / (0.072 * longest + 0.7)), 1), len(labels))
    # Older Matplotlib hides labels that start with an underscore, so the text is set afterwards.
    legend = figure.legend(handles, ["name"] * len(labels), loc="outside lower center", ncols=columns, frameon=False)
    for text, name in zip(legend.get_texts(), labels, strict=True):
        text.set_text(name)
    lines = sum(text.count("\n") + 1 for text in labels)
    figure.set_figheight(figure.get_figheight() + 0.19 * math.ceil(lines / columns) + 0.1)


def plain_ticks(axis: Axis) -> None:
    """10k for 10,000. The usual powers of ten are drawn as math, which is switched off."""
    prefixed = EngFormatter(sep="")
    axis.set_major_formatter(FuncFormatter(lambda value, _: prefixed(value) if abs(value) >= 1e3 else f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def regret_scale(panel: Axes, direction: str, values: Floats, gaps: Floats) -> None:
    """Logarithmic, but linear below about one pull's regret, so that 0 and negative regret can be shown."""
    largest = float(np.abs(gaps).max())
    knee = 10.0 ** math.floor(math.log10(largest) + 1e-9) if largest else 1.0
    getattr(panel, f"set_{direction}scale")("symlog", linthresh=knee, linscale=0.7)
    low, high = min(float(values.min()), 0), max(float(values.max()), knee)
    getattr(panel, f"set_{direction}lim")(min(2 * low, -0.1 * knee), 2 * high)
    axis = getattr(panel, f"{direction}axis")
    locator = SymmetricalLogLocator(base=10, linthresh=knee)
    locator.set_params(numticks=15 if direction == "y" else 7)
    axis.set_major_locator(locator)
    plain_ticks(axis)
