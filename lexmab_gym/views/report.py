"""A result folder as one HTML page, and its tables and plots as files of their own."""

import base64
from typing import Any

import jinja2

from lexmab_gym.common.checks import InputError
from lexmab_gym.common.text import printable
from lexmab_gym.results.folder import file_stem
from lexmab_gym.results.store import Contents
from lexmab_gym.views import plots, style, tables, verdicts
from lexmab_gym.views.findings import findings
from lexmab_gym.views.summary import CHANGED, summary

_PLOTS = {"regret": plots.regret_figure, "pulls": plots.pulls_figure, "spread": plots.spread_figure}


def report_files(contents: Contents, plot_format: str) -> tuple[str, dict[str, bytes | str]]:
    """The page, and the exports by file name."""
    boards = contents.boards
    if not boards:
        raise InputError("The folder has no finished runs yet. Repeat its `lexmab compare` command to carry on.")
    sections: list[dict[str, Any]] = []
    exports: dict[str, bytes | str] = {}
    for number, board in enumerate(boards, start=1):
        suffix = f"-{number}-{file_stem(board.instance.name)}" if len(boards) > 1 else ""
        ranking, images = tables.ranking_table(board), {}
        exports |= {f"table{suffix}.md": ranking.markdown(), f"table{suffix}.tex": ranking.latex()}
        with style.plotting():
            for name, draw in _PLOTS.items():
                wide, narrow = draw(board, 3), draw(board, 1)
                exports[f"{name}{suffix}.{plot_format}"] = style.render(wide, plot_format)
                images[name] = [base64.b64encode(style.render(figure, "svg")).decode() for figure in (wide, narrow)]
        sections.append(
            {
                "board": board,
                "about": board.instance.about(),
                "findings": findings(board.instance, board.verdict),
                "instance": tables.instance_table(board.instance),
                "verdict": board.verdict and (verdicts.verdict_table(board.verdict), verdicts.caption(board.verdict)),
                "ranking": ranking,
                "told": tables.told_table(board),
                "images": images,
            }
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lexmab_gym.views", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    changed = dict.fromkeys(line.agent for line in summary(contents).lines if CHANGED in line.flaws)
    template = environment.get_template("report.html.jinja")
    return template.render(
        sections=sections, stored=contents.manifest, unfinished=contents.unfinished, changed=changed
    ), exports
