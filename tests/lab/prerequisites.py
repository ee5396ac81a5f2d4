"""What tests/setup installs."""

import os
import shutil
from pathlib import Path

import pytest

_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
# Holds the packages of tests/requirements.txt.
VENV = Path(os.environ.get("TROUPE_VENV") or _CACHE / "troupe/venv")


def require(*programs: str | Path) -> None:
    """Skips the test if a program is missing; in CI, fails it."""
    for program in programs:
        if not shutil.which(program):
            give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            give_up(f"{program} is not installed; tests/setup installs it")
