"""What sets a comparison apart from the plain case: one fixed instance, unwrapped, whose rewards arrive at once."""

from collections.abc import Callable, Sequence

from lexmab_gym.common.text import counted
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.instance import Instance
from lexmab_gym.results.scoreboard import Scoreboard

_MAX_CHANGES_NAMED = 4
"""About a line's worth."""


def changes_reached(board: Scoreboard) -> list[int]:
    """The numbers of rounds after which the instance changed, before the horizon."""
    horizon = board.results[0].horizon
    return [change for change in board.instance.changes if change < horizon]


def conditions(board: Scoreboard) -> list[str]:
    """A sentence on each of a family, drift, the source of the priors, a delay, wrappers and leaps that applies."""
    sentences = []
    if isinstance(board.instance, InstanceFamily):
        sentences.append("Each run has its own instance, so intervals are over instances.")
    if board.instance.changes:
        sentences.append(_drift(changes_reached(board)))

    first = board.results[0]  # The rest is the same for all agents on an instance.
    if not isinstance(board.instance, Instance) and any(result.priors for result in board.results):
        sentences.append(f"Priors, unless given, are those of {first.priors_from}.")
    if first.delay:
        sentences.append(f"Rewards are delayed by {counted(first.delay, 'round')}.")
    if first.wrappers:
        sentences.append(f"Agents played under {' and '.join(first.wrappers)}; regret is by the unwrapped means.")

    leapt = [result.agent for result in board.results if result.leapt]
    if leapt:
        who = "All agents" if len(leapt) == len(board.results) else ", ".join(leapt)
        sentences.append(f"{who} leapt over repeated choices, which leaves the distribution of runs unchanged.")
    return sentences


def _drift(changes: Sequence[int]) -> str:
    if not changes:
        return "The runs end before the instance changes."
    if len(changes) > _MAX_CHANGES_NAMED:
        return f"The instance changes {len(changes):,} times; regret is against the one in force."
    rounds = " and ".join(f"{change:,}" for change in changes)
    return f"The instance changes after {rounds} rounds; regret is against the one in force."


def all_conditions(
    boards: Sequence[Scoreboard], for_names: Callable[[str], str] = str, for_text: Callable[[str], str] = str
) -> list[str]:
    """Those of several instances, each once. One that does not hold for all starts with the names of its instances.

    `for_names` escapes those names, and `for_text` the rest.
    """
    instances_by_sentence: dict[str, list[str]] = {}
    for board in boards:
        for sentence in conditions(board):
            instances_by_sentence.setdefault(sentence, []).append(for_names(str(board.instance.name)))

    sentences = []
    for sentence, instances in instances_by_sentence.items():
        if len(instances) == len(boards):
            sentences.append(for_text(sentence))
        else:
            sentences.append(f"On {', '.join(instances)}: {for_text(sentence)}")
    return sentences
