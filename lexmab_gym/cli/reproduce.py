"""`lexmab reproduce`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from lexmab_gym.cli import display
from lexmab_gym.cli.options import Jobs, Seed
from lexmab_gym.common import checks
from lexmab_gym.common.files import refuse_to_overwrite, write_atomically


def reproduce(
    long: Annotated[bool, Option("--long", help="Also draw Figure 2: PF-LEX for 5e8 rounds, about a minute.")] = False,
    seed: Seed = 0,
    jobs: Jobs = None,
    out: Annotated[Path | None, Option(help="Where to write.  [default: a new folder]", metavar="DIR")] = None,
) -> None:
    """Check the paper's 65 printed figures, and draw its plots. Exits with 1 if one disagrees unexpectedly."""
    from lexmab_gym.paper import printed, reproduction
    from lexmab_gym.results.folder import new_folder
    from lexmab_gym.running.scheduling import checked_jobs
    from lexmab_gym.views import plots, style

    seed, jobs = checks.whole_number("seed", seed, 0), checked_jobs(jobs)
    if out is not None:
        refuse_to_overwrite(out, ["reproduction.md", "figure-[12].png", "figure-[12].pdf"])
    results = reproduction.run_tables(seed, jobs, show_after=0)
    verdicts = reproduction.judge(results)
    table = reproduction.as_table(verdicts)
    display.say(
        f"Hüyük and Tekin: regret after {printed.HORIZON:,} rounds, mean ± standard deviation of {printed.RUNS} runs."
    )
    display.say("Objectives count from 1, as in the paper.")
    display.show(table)
    known, failed = sum(check.excuse is not None for check in verdicts), sum(check.fails for check in verdicts)
    display.say()
    display.say(
        f"Of {len(verdicts)} figures, {len(verdicts) - known - failed} agree within {reproduction.THRESHOLD:g} "
        f"standard errors, {known} are known mismatches, and {failed} disagree."
    )

    boards = [reproduction.first_figure(results), *([reproduction.second_figure(seed, jobs)] if long else [])]
    files: dict[str, bytes | str] = {"reproduction.md": table.markdown()}
    with style.plotting():
        for number, board in enumerate(boards, start=1):
            figure = plots.regret_figure(board, logarithmic=False)
            files |= {f"figure-{number}.{ending}": style.render(figure, ending) for ending in ("png", "pdf")}
    folder = out or new_folder("paper")
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content)
    display.say(f"Wrote {', '.join(files)} to {folder}")
    if failed:
        raise typer.Exit(1)
