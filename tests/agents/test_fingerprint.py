import pytest

from lexmab_gym.agents.kit.users.fingerprint import Fingerprint

IMPORTS = "import argparse, dataclasses, functools\n"


def digests(source):
    scopes = [{"__name__": "__main__"} for _ in range(3)]
    for scope, number in zip(scopes, (1, 1, 2), strict=True):
        exec(IMPORTS + source.replace("?", str(number)), scope)
    first, same, changed = (Fingerprint(scope["Mine"]).digest for scope in scopes)
    assert first == same
    return first, changed


@pytest.mark.parametrize(
    "source",
    [
        "@functools.cache\ndef radius(): return ?\nclass Mine:\n def act(self): return radius()",
        "class Mine:\n @functools.cached_property\n def radius(self): return ?",
        "class Mine:\n def __call__(self): return ?",
        "@dataclasses.dataclass\nclass Mine:\n def __post_init__(self): self.a = ?",
        "@dataclasses.dataclass(slots=True)\nclass C:\n a: int\nc = C(?)\nclass Mine:\n def act(self): return c.a",
        "@dataclasses.dataclass\nclass C: ...\nc = C()\nc.a = ?\nclass Mine:\n def act(self): return c.a",
        "args = argparse.Namespace(a=?)\ndef read(given): return given.a\nclass Mine:\n def act(self): read(args)",
        "args = argparse.Namespace(a=?)\nclass Mine:\n def act(self): return vars(args)",
    ],
)
def test_what_is_read_counts(source):
    first, changed = digests(source)
    assert first != changed


@pytest.mark.parametrize(
    "source",
    [
        "start = ?\nclass Mine:\n def act(self): return self.start",
        "args = argparse.Namespace(a=1, runs=?)\nclass Mine:\n def act(self): return args.a",
        "class Mine:\n def act(self): return 0  # Try ?",
    ],
)
def test_what_is_not_read_does_not(source):
    first, changed = digests(source)
    assert first == changed
