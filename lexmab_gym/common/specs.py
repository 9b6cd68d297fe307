"""Keywords in text, as in pf-lex:epsilon=0.1,delta=0.1."""

import tomllib
from typing import Any

from lexmab_gym.common.checks import InputError


def keywords_in(body: str, spec: str, example: str) -> dict[str, Any]:
    """`body` is the inside of a TOML inline table."""
    try:
        return dict(tomllib.loads(f"parameters = {{{body}}}")["parameters"])
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"Cannot read the parameters of {spec!r}: {str(error).partition(' (at ')[0].lower()}. They are TOML, as "
            f"in {example}; text needs quotes, and .1 its 0."
        ) from None
