"""`load_results`, and what it returns."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.results.result import Result
from lexmab_gym.results.store import Contents, read_folder


class StoredResults:
    """The contents of a result folder. Iterating gives a `Result` for each instance and agent.

    Attributes:
        commands: The command lines that make these results again.
        versions: Those of Python and the libraries, for each set-up that added runs.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self.commands, self.versions = contents.manifest.commands, contents.manifest.versions

    def __iter__(self) -> Iterator[Result]:
        return iter(self._contents.results)

    def __len__(self) -> int:
        return len(self._contents.results)

    def result(self, agent: str, instance: str | None = None) -> Result:
        """One agent's result, by its name in the table. `instance` is needed only if there are several."""
        checks.one_of("agent", agent, [result.agent for result in self])
        found = {str(result.instance.name): result for result in self if result.agent == agent}
        if instance is None and len(found) > 1:
            raise InputError(f"{agent} ran on several instances. Give one of: {', '.join(found)}.")
        return found[checks.one_of("instance", next(iter(found)) if instance is None else instance, found)]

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

    def __repr__(self) -> str:
        return f"<Stored results: {', '.join(dict.fromkeys(result.agent for result in self))}>"


def load_results(folder: str | os.PathLike[str]) -> StoredResults:
    """Open a folder that `lexmab compare` wrote. It needs neither the data file nor the agents' code."""
    return StoredResults(read_folder(Path(folder)))
