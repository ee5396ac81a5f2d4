"""The intended differences from Open vSwitch. The one list of them is the table in docs/differences.md."""

import re
from pathlib import Path

_PAGE = Path(__file__).parents[2] / "docs/differences.md"

NAMES: list[str] = re.findall(r"^\| `([a-z0-9-]+)` \|", _PAGE.read_text(), re.MULTILINE)


def intended(name: str) -> bool:
    """Marks the place where a comparison allows for a difference. Fails unless the manual lists it."""
    assert name in NAMES, f"{name} is not listed in {_PAGE.name}"
    return True
