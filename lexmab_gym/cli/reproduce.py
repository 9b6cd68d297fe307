"""`lexmab reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from lexmab_gym.cli import display
from lexmab_gym.cli.options import Jobs, Seed
from lexmab_gym.common import checks
from lexmab_gym.common.files import refuse_to_overwrite, write_atomically

if TYPE_CHECKING:
    from lexmab_gym.results.scoreboard import Scoreboard


def reproduce(
    long: Annotated[bool, Option("--long", help="Also draw Figure 2: PF-LEX for 5e8 rounds, about 30 s.")] = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    out: Annotated[Path | None, Option(help="Where to write.  [default: a new folder]", metavar="DIR")] = None,
) -> None:
    """Check the paper's 65 printed figures, and draw its plots. Exits with 1 if one disagrees unexpectedly."""
    from lexmab_gym.paper import printed, reproduction
    from lexmab_gym.results.folder import new_folder
    from lexmab_gym.running.scheduling import checked_jobs
    from lexmab_gym.views.reproduction import checks_table, conclusion, heading

    seed = checks.whole_number("seed", seed, 0)
    jobs = checked_jobs(jobs)
    if out is not None:
        refuse_to_overwrite(out, ["reproduction.md", "figure-[12].png", "figure-[12].pdf"])

    results = reproduction.run_tables(seed, jobs, show_after=0)
    figure_checks = reproduction.check_figures(results)
    table = checks_table(figure_checks)
    for line in heading(printed.HORIZON, printed.RUNS):
        display.say(line)
    display.show(table)
    display.say()
    display.say(conclusion(figure_checks, reproduction.THRESHOLD))

    boards = [reproduction.first_figure(results)]
    if long:
        boards.append(reproduction.second_figure(seed, jobs))
    files: dict[str, bytes | str] = {"reproduction.md": table.markdown(), **_plot_files(boards)}

    folder = new_folder("paper") if out is None else out
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content)
    display.say(f"Wrote {', '.join(files)} to {folder}")

    if any(check.fails for check in figure_checks):
        raise typer.Exit(display.EXIT_FAILURE)


def _plot_files(boards: "list[Scoreboard]") -> dict[str, bytes]:
    from lexmab_gym.views import plots, style

    files = {}
    with style.plotting():
        for number, board in enumerate(boards, start=1):
            figure = plots.regret_figure(board, logarithmic=False)
            for file_format in ("png", "pdf"):
                files[f"figure-{number}.{file_format}"] = style.render(figure, file_format)
    return files
