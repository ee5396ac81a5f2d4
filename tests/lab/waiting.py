"""Waiting for conditions."""

import os
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Seconds. Only a failing test waits this long, so it can allow for a loaded, emulated machine.
PATIENCE = float(os.environ.get("TROUPE_PATIENCE", "30"))


def wait_for(condition: Callable[[], T], what: str = "", timeout: float = PATIENCE) -> T:
    """Returns the condition's first true result. A failed assertion in it counts as "not yet"."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while True:
        is_last_try = time.monotonic() > deadline
        try:
            last = condition()
            if last:
                return last
        except AssertionError as error:
            last = error
        if is_last_try:
            raise AssertionError(f"waited {timeout:g} s for {what or condition}; last result: {last!r}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
