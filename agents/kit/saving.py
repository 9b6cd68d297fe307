"""Agents as versioned JSON. docs/live.md describes the format.

A file holds what the agent has seen, not its working arrays, so that those are free to change.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from lexmab_gym.agents.kit.arm_set import ArmSet, members, set_members
from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.names import agent_class, name_of
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.files import read_document, write_document

_FORMAT, _VERSION = "lexmab-agent", 1


def save_agent(agent: BanditAgent, path: str | os.PathLike[str]) -> None:
    name = name_of(type(agent))
    if name is None:
        raise InputError(f"{type(agent).__name__} is not one of ours, so load_agent could not rebuild it. Pickle it.")
    history = {field: getattr(agent._state, field) for field in agent._history}
    body = {
        "agent": name,
        "n_arms": agent.n_arms,
        "n_objectives": agent.n_objectives,
        "parameters": agent.parameters,
        "counts": agent._tally.counts,
        "sums": agent._tally.sums,
        "next_untried": agent._tally.turn[0],
        "history": {field: members(kept) if isinstance(kept, ArmSet) else kept for field, kept in history.items()},
        # As text, since many JSON readers round whole numbers above 2**53.
        "random_state": [f"{word:016x}" for word in agent._rng.tolist()],
        "next_prior_check": agent._next_review,
        "warned_of_prior": agent._warned,
    }
    write_document(Path(path), _FORMAT, _VERSION, checks.plain(body))


def load_agent(path: str | os.PathLike[str]) -> BanditAgent:
    """Read what `agent.save(path)` wrote. The agent goes on exactly as the original would have."""
    document = read_document(Path(path), _FORMAT, _VERSION)
    try:
        return _rebuild(document)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"Cannot load {path}: {cause}. Restore it from a copy or, if a later release wrote it, upgrade lexmab-gym."
        ) from None


def _rebuild(document: dict[str, Any]) -> BanditAgent:
    """Everything is checked, as compiled code trusts its indices."""
    cls: Any = agent_class(document["agent"])
    if not issubclass(cls, BanditAgent):
        raise InputError(f"{document['agent']} is not saved in this format")
    agent: BanditAgent = cls(document["n_arms"], document["n_objectives"], **document["parameters"])
    tally = agent._tally
    counts = np.array([checks.whole_number("a count", count, 0, 10**13) for count in document["counts"]])
    sums = np.array(document["sums"], dtype=np.float64)
    if counts.shape != tally.counts.shape or sums.shape != tally.sums.shape or not np.isfinite(sums).all():
        raise InputError("its counts and sums do not fit its numbers of arms and objectives")
    tally.counts[:], tally.sums[:] = counts, sums
    tally.rounds[0], tally.untried[0] = counts.sum(), (counts == 0).sum()
    tally.turn[0] = checks.arm_index(document["next_untried"], agent.n_arms)
    agent._update_every_arm()

    for field in agent._history:
        kept, arms = getattr(agent._state, field), checks.arm_indices(document["history"][field], agent.n_arms)
        if isinstance(kept, ArmSet) and len(set(arms)) == len(arms):
            set_members(kept, arms)
        else:
            kept[:] = arms.reshape(len(kept))
    if not len(agent._contenders()):
        raise InputError("it has eliminated every arm")
    agent._rng[:] = np.array([int(word, 16) for word in document["random_state"]], np.uint64).reshape(4)
    agent._next_review = checks.whole_number("next_prior_check", document["next_prior_check"], 0)
    agent._warned = bool(document["warned_of_prior"])
    return agent
