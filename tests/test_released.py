"""What each release offered still holds. The records in samples/ are never edited: a new release adds its own."""

import json

import pytest
import released
from support import SAMPLES


def records(part):
    found = [json.loads(path.read_text()) for path in sorted(SAMPLES.glob(f"release-*/{part}.json"))]
    assert found
    return found


def accepts_the_same_calls(then, now):
    required = [name for name, _, default in then if default is None]  # These may since have been given a default.
    now = [[name, kind, None if name in required else default] for name, kind, default in now]
    positional = [argument for argument in then if argument[1].startswith("POSITIONAL")]
    return (
        now[: len(positional)] == positional
        and all(argument in now for argument in then)
        and all(default is not None or "VAR" in kind for _, kind, default in (a for a in now if a not in then))
    )


@pytest.mark.parametrize(
    ("part", "objects"),
    [("interface", released.objects), pytest.param("litellm", released.litellm_objects, marks=pytest.mark.harness)],
)
def test_names_and_arguments(part, objects):
    now = released.interface(objects())
    for then in records(part):
        assert sorted(then.keys() - now.keys()) == []
        assert [name for name, old in then.items() if old and not accepts_the_same_calls(old, now[name])] == []


def test_flags_and_json_keys():
    flags, keys = set(released.flags()), set(released.json_keys())
    for then in records("command-line"):
        assert set(then["flags"]) <= flags
        assert set(then["json"]) <= keys


@pytest.mark.parametrize(("name", "then"), [pair for record in records("pulls") for pair in record.items()])
def test_an_agent_and_seed_keep_their_pulls(name, then):
    assert released.pulls(name) == then


def test_a_seeded_episode_keeps_its_rewards():
    for then in records("rewards"):
        assert released.rewards() == then


def test_a_seeded_router_keeps_its_choices():
    for then in records("router"):
        assert released.choices() == then


def test_a_seeded_router_keeps_its_choices_in_an_outage():
    for then in records("router-in-an-outage"):
        assert released.choices_in_an_outage() == then


def test_the_other_commands_keep_their_json_keys():
    for then in records("other-commands"):
        for command, keys in then.items():
            assert set(keys) <= set(released.json_keys(command))


def test_harder_problems_keep_their_pulls():
    for then in records("harder-pulls"):
        assert released.harder_pulls() == then
