"""`load_results`, and what it returns."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.text import as_label, as_numbers
from lexmab_gym.results.result import Result
from lexmab_gym.results.store import Contents, read_folder
from lexmab_gym.views.summary import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StoredResults:
    """What `compare` and `load_results` return. Iterating gives a `Result` for each instance and agent.

    Attributes:
        commands: The commands that make these results again.
        versions: Those of Python and the libraries, for each set-up that added runs.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self.commands, self.versions = contents.manifest.commands, contents.manifest.versions

    def __iter__(self) -> Iterator[Result]:
        return iter(self._contents.results)

    def __len__(self) -> int:
        return len(self._contents.results)

    def result(self, agent: str, instance: str | float | None = None) -> Result:
        """One agent's result, by its name in the table. `instance` is needed only if there are several."""
        agent = checks.one_of("agent", as_label(agent), [result.agent for result in self])
        found = {str(result.instance.name): result for result in self if result.agent == agent}
        if instance is None and len(found) > 1:
            raise InputError(f"{agent} ran on several instances. Give one of: {', '.join(found)}.")
        return found[checks.one_of("instance", next(iter(found)) if instance is None else as_label(instance), found)]

    @checks.within_memory("a frame of all these results", "Call to_frame on one result at a time")
    def to_frame(self, kind: str = "priority-based", thresholds: ArrayLike | None = None) -> Any:
        """A tidy pandas frame with the columns instance, agent, run, round, objective and regret.

        For satisficing regret, `thresholds` default to those of the comparison.
        """
        import pandas as pd

        frames = [
            result.to_frame(kind, board.thresholds if kind == "satisficing" and thresholds is None else thresholds)
            for board in self._contents.boards
            for result in board.results
        ]
        columns = ["instance", "agent", "run", "round", "objective", "regret"]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)

    def table(self) -> Any:
        """A pandas frame with a row for each instance and agent. Its figures are text, to the digits that they merit.

        `attrs["caption"]` says what they are. For numbers to compute with, see `to_frame`.
        """
        import pandas as pd

        found = summary(self._contents)
        frame = pd.DataFrame(found.table().rows, columns=found.table().header)
        frame["instance"], frame["runs"] = (
            as_numbers(labels := list(frame["instance"])) or labels,
            [line.runs for line in found.lines],
        )
        frame.attrs["caption"] = found.caption()
        return frame

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """A LaTeX table that needs no package. Its caption states the runs, the meaning of ±, and who was told what.

        Args:
            caption: LaTeX of your own, to open the caption with.
            label: For `\\ref`.
        """
        return summary(self._contents).latex(caption, label)

    def plot(self, instance: str | float | None = None, *, xlabel: str = "instance") -> "Figure":
        """A Matplotlib figure with a panel for each objective.

        For one instance it shows regret over time. For several it shows final regret, against their labels.

        Args:
            instance: Show just the one with this label.
            xlabel: What the instances' labels are, such as "gap".
        """
        from lexmab_gym.views import plots, style

        found = summary(self._contents)
        boards = {str(board.instance.name): board for board in self._contents.boards}
        if not boards:
            raise InputError("No run has finished yet. Repeat the comparison to carry on.")
        if instance is not None:
            boards = {(name := checks.one_of("instance", as_label(instance), boards)): boards[name]}
        lines = [line for line in found.lines if line.instance in boards]
        marks = {line.agent: line.marked for line in sorted(lines, key=lambda line: len(line.flaws))}
        marked = [
            board._replace(results=[dataclasses.replace(each, agent=marks[each.agent]) for each in board.results])
            for board in boards.values()
        ]
        with style.plotting():
            figure = plots.regret_figure(marked[0]) if len(marked) == 1 else plots.sweep_figure(marked, xlabel)
            figure.legends[0].set_title(found._replace(lines=lines).footnotes())
        return figure

    def _repr_html_(self) -> str:
        found = summary(self._contents)
        return found.table().html(found.caption())

    def __str__(self) -> str:
        found = summary(self._contents)
        return f"{found.caption()}\n{found.table().plain()}"

    def __repr__(self) -> str:
        return f"<Stored results: {', '.join(dict.fromkeys(result.agent for result in self))}>"


def load_results(folder: str | os.PathLike[str]) -> StoredResults:
    """Open a folder that `compare` wrote. It needs neither the data file nor the agents' code."""
    return StoredResults(read_folder(Path(folder)))
