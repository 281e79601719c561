"""CF attributes for a product's variables and its flag."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any


def described(
    variables: Mapping[str, tuple[str, str]], flags: Iterable[IntEnum], flag_meaning: str
) -> dict[str, dict[str, Any]]:
    """`variables` gives each one's units and meaning. The flag comes last, as `flag`."""
    flag = {
        "long_name": flag_meaning,
        "units": "1",
        "flag_values": [code.value for code in flags],
        "flag_meanings": " ".join(code.name.lower() for code in flags),
    }
    plain = {name: {"long_name": text, "units": units} for name, (units, text) in variables.items()}
    return plain | {"flag": flag}
