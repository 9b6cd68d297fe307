"""Pages to share: a result folder, with its tables and plots as files of their own too; and a scorecard."""

import base64
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from lexmab_gym.common.checks import InputError
from lexmab_gym.common.text import Table, for_latex, for_markdown, printable
from lexmab_gym.results.folder import file_stem
from lexmab_gym.results.scoreboard import Scoreboard
from lexmab_gym.results.scorecard import Scorecard
from lexmab_gym.results.store import Contents
from lexmab_gym.views import plots, scorecard_tables, style, tables, verdict_table
from lexmab_gym.views.conditions import conditions
from lexmab_gym.views.findings import findings
from lexmab_gym.views.instance_table import instance_table
from lexmab_gym.views.run_counts import runs_and_rounds
from lexmab_gym.views.scorecard_plot import scorecard_figure
from lexmab_gym.views.summary import CHANGED_CODE, summary

_PLOTS = {"regret": plots.regret_figure, "pulls": plots.pulls_figure, "spread": plots.spread_figure}


class _Picture(NamedTuple):
    """A plot in two layouts, each as SVG in base64. The browser shows the one that suits the screen."""

    wide: str
    narrow: str


def report_files(contents: Contents, plot_format: str) -> tuple[str, dict[str, bytes | str]]:
    """The page, and the exported tables and plots by file name."""
    boards = contents.boards
    if not boards:
        raise InputError("The folder has no finished runs yet. Repeat its `lexmab compare` command to carry on.")

    sections = []
    exports: dict[str, bytes | str] = {}
    for number, board in enumerate(boards, start=1):
        suffix = f"-{number}-{file_stem(board.instance.name)}" if len(boards) > 1 else ""

        ranking = tables.ranking_table(board)
        notes = conditions(board)
        exports[f"table{suffix}.md"] = ranking.markdown() + "".join(f"\n{for_markdown(note)}\n" for note in notes)
        exports[f"table{suffix}.tex"] = ranking.latex() + "".join(f"% {for_latex(note)}\n" for note in notes)

        pictures = {}
        with style.plotting():
            for name, draw in _PLOTS.items():
                wide = draw(board, plots.WIDE_COLUMNS)
                narrow = draw(board, plots.NARROW_COLUMNS)
                exports[f"{name}{suffix}.{plot_format}"] = style.render(wide, plot_format)
                pictures[name] = _Picture(_embedded(wide), _embedded(narrow))

        sections.append(_section(board, ranking, pictures))
    return _page(contents, sections), exports


def _embedded(figure: Figure) -> str:
    return base64.b64encode(style.render(figure, "svg")).decode()


def _section(board: Scoreboard, ranking: Table, pictures: dict[str, _Picture]) -> dict[str, Any]:
    """What the template shows of one instance."""
    verdict = None
    if board.verdict is not None:
        verdict = {"table": verdict_table.verdict_table(board.verdict), "caption": verdict_table.caption(board.verdict)}
    return {
        "board": board,
        "size": runs_and_rounds(board),
        "about": board.instance.about(),
        "findings": findings(board.instance, board.verdict, board.results),
        "conditions": conditions(board),
        "has_leaps": any(result.leapt for result in board.results),
        "instance": instance_table(board.instance),
        "verdict": verdict,
        "ranking": ranking,
        "parameters": tables.parameters_table(board),
        "pictures": pictures,
    }


def _page(contents: Contents, sections: list[dict[str, Any]]) -> str:
    changed_agents = [line.agent for line in summary(contents).lines if CHANGED_CODE in line.caveats]
    return _template("report.html.jinja").render(
        sections=sections,
        manifest=contents.manifest,
        unfinished=contents.unfinished,
        changed_agents=list(dict.fromkeys(changed_agents)),
    )


def scorecard_page(card: Scorecard) -> str:
    with style.plotting():
        picture = _embedded(scorecard_figure(card))
    return _template("scorecard.html.jinja").render(
        card=card,
        caption=scorecard_tables.caption(card),
        picture=picture,
        groups=scorecard_tables.group_tables(card),
        notes=scorecard_tables.notes(card),
        by_task={agent.label: scorecard_tables.task_table(card, agent) for agent in card.agents},
        questions=scorecard_tables.questions_table(card),
    )


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lexmab_gym.views", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_without_control_characters,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def _without_control_characters(value: Any) -> Any:
    # Not isinstance: the HTML that a macro returns is a subclass of str, and must keep its line breaks.
    return printable(value) if type(value) is str else value
