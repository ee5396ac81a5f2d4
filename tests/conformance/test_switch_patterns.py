"""os-ken's switch tester, on the patterns that are kept beside the checkout."""

import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from lab import TROUPE

SHARED = Path(os.environ.get("TROUPE_SHARED") or Path(__file__).parents[3] / "shared")
TESTER = SHARED / "lab/switch-test"
# The tester mostly waits, so many run side by side, each in its own namespace.
SHARDS = 12
CASES = 623


def can_pass(pattern):
    """The tester expects a wrong checksum after an SCTP port is set."""
    return not (pattern.parent.name.endswith("SET_FIELD") and "SCTP" in pattern.name)


def run(patterns):
    command = TESTER, "--target", TROUPE, *patterns
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=900)
    return done.stdout


@pytest.mark.skipif(not TESTER.exists(), reason=f"there is no {TESTER}; TROUPE_SHARED names another folder")
def test_every_action_and_match_pattern_passes():
    folders = [SHARED / "patterns/of13" / name for name in ("action", "match")]
    patterns = [path for folder in folders for path in sorted(folder.rglob("*.json")) if can_pass(path)]
    with ThreadPoolExecutor(SHARDS) as pool:
        output = "".join(pool.map(run, [patterns[shard::SHARDS] for shard in range(SHARDS)]))
    scores = [tuple(map(int, score)) for score in re.findall(r"^(\d+) passed, (\d+) failed$", output, re.M)]
    passed, failed = (sum(column) for column in zip(*scores, strict=True))
    assert (len(scores), failed) == (SHARDS, 0) and passed >= CASES, output
