"""`benchmark`, and the card that it returns."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.files import write_atomically
from lexmab_gym.common.internal import Internal
from lexmab_gym.common.text import printable
from lexmab_gym.results.scorecard import Scorecard
from lexmab_gym.running.progress import when_to_show
from lexmab_gym.running.specs import label_of
from lexmab_gym.studies.plan import ExecutionOptions
from lexmab_gym.studies.study import with_labels
from lexmab_gym.suite.playing import AgentFor, Mistake, play_tasks, require_a_task
from lexmab_gym.suite.tasks import FULL, QUICK, TASKS, VERSION
from lexmab_gym.suite.zoo import shipped, zoo_scores
from lexmab_gym.views import scorecard_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Card:
    """Agents' scores on the benchmark, beside the zoo's. Printing it gives a table. `benchmark` makes these.

    A score of 20 is twenty times less regret than uniform play has. Agents are ranked within groups, by what they are
    told.
    """

    record: Internal[Scorecard]

    def __init__(self, record: Scorecard) -> None:
        self.record = record

    def table(self) -> Any:
        """Returns a pandas frame with a row for each agent, by its label, and a column for each category and "overall".

        A score is NaN where the agent could not play every task. `attrs["told"]` has each agent's group.
        """
        return scorecard_tables.categories_frame(self.record)

    def to_frame(self) -> Any:
        """Returns a pandas frame with a row for each agent and task.

        It has the score and its 95% interval, the mean and the worst run's loss, the mean excess regret in each
        objective, and the reason where the task was not played.
        """
        return scorecard_tables.tasks_frame(self.record)

    def to_dict(self) -> dict[str, Any]:
        """Returns what `lexmab benchmark --json` prints."""
        return self.record.report()

    def to_latex(self, *, escape: bool = True) -> str:
        """Returns the table as a `tabular` that needs no package. Without `escape`, the labels are LaTeX already."""
        return scorecard_tables.latex(self.record, escape=escape)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw every score, shaded by how near it is to the best of its group, and the overall scores with intervals.

        Args:
            path: If given, the figure is saved there too, as .png, .pdf or .svg.

        Returns:
            The Matplotlib figure.
        """
        from lexmab_gym.views import style
        from lexmab_gym.views.scorecard_plot import scorecard_figure

        with style.plotting():
            figure = scorecard_figure(self.record)
            if path is not None:
                style.save(figure, Path(path))
        return figure

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Returns one page to share, which needs no other file. It is saved too, if given a path."""
        from lexmab_gym.views.report import scorecard_page

        page = scorecard_page(self.record)
        if path is not None:
            write_atomically(Path(path), page)
        return page

    def __str__(self) -> str:
        lines = [scorecard_tables.caption(self.record)]
        for heading, table in scorecard_tables.group_tables(self.record):
            lines += ["", heading, table.plain()]
        notes = [printable(note) for note in scorecard_tables.notes(self.record)]
        return "\n".join([*lines, "", *notes])

    __repr__ = __str__


@checks.spellchecked
def benchmark(
    agents: Any = None,
    *,
    quick: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Card:
    """Score agents on the frozen tasks, as `lexmab benchmark` does. The zoo's scores are shipped, and not played again.

    An agent that raises `ValueError` or `NotImplementedError` while it is built cannot play that task, and the card
    says so. Any other error is raised after the remaining tasks, with a note on where their runs are kept.

    Args:
        agents: One, a list, or a dictionary whose keys are labels. Each is a spec, a class, a `functools.partial` of a
            class, or a function from the instance to an agent, as for `compare`. None gives the zoo alone.
        quick: Shorter and fewer runs, for slow agents. Quick and full scores are not comparable.
        out: A folder in which to keep the runs. Only what it lacks is computed.
        overwrite: Play these agents again, whatever `out` holds.
        jobs: How many runs at a time. Default: one for each core.
        scheduler: The address of a Dask cluster to run on.
        progress: Show a bar on standard error. Default: only on a terminal.

    Returns:
        A `Card`.

    Example:
        >>> from lexmab_gym import benchmark
        >>> table = benchmark().table()
        >>> round(float(table.loc["random", "overall"]), 1)
        1.0
    """
    folder = Path(tempfile.mkdtemp(prefix="lexmab-") if out is None else out)
    options = ExecutionOptions(folder, overwrite, jobs, scheduler, when_to_show(progress))
    mistakes: list[Mistake] = []
    try:
        card, mistakes = score_agents(agents, quick, options)
    finally:
        if out is None and not mistakes:
            shutil.rmtree(folder, ignore_errors=True)

    if mistakes:
        first = mistakes[0]
        first.error.add_note(f"{first.agent} failed on the task {first.task}: {first}")
        first.error.add_note(f"The runs that finished are kept in {folder}. Give that as out= to carry on.")
        raise first.error
    return card


def score_agents(agents: Any, quick: bool, options: ExecutionOptions) -> tuple[Card, list[Mistake]]:
    """The card, in which a mistake stands as a task that was not played; and those mistakes."""
    quick = checks.flag("quick", quick)
    if options.out is not None and options.out.is_file():
        raise InputError(f"{options.out} is a file. Give --out (out=) a folder.")
    size = QUICK if quick else FULL
    zoo = zoo_scores(size)
    by_label = _by_label(agents, {agent.label for agent in zoo})
    for label, agent_for in by_label.items():
        require_a_task(label, agent_for, size, TASKS)
    played = play_tasks(by_label, size, options)

    record = Scorecard(
        version=VERSION,
        quick=quick,
        tasks=[task.record(size) for task in TASKS],
        agents=played.agents + zoo,
        yours=[agent.label for agent in played.agents],
        weight_ratios=dict(shipped()["weight_ratios"]),
    )
    return Card(record), played.mistakes


def _by_label(agents: Any, zoo_labels: set[str]) -> dict[str, AgentFor]:
    if agents is None:
        return {}
    by_label = {}
    for given_label, agent in with_labels("agent", agents):
        label = given_label or label_of(agent)
        if label in zoo_labels:
            label += " (yours)"
        if label in by_label:
            raise InputError(f"Two agents are called {label!r}. Give a dictionary, with a label for each.")
        by_label[label] = _on_every_task(agent)
    return by_label


def _on_every_task(agent: Any) -> AgentFor:
    return lambda family, task: agent
