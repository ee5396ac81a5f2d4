"""`troupe demo`, which chooses the kernel datapath wherever the module is there."""

import os
import re
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

from lab import PATIENCE, TROUPE, wait_for

NOBODY = 65534


def members_of_session(leader):
    def session_of(stat):
        try:
            state, _, _, session, *_ = stat.read_text().rpartition(")")[2].split()
        except (OSError, ValueError):
            return None
        return None if state == "Z" else int(session)

    return [stat.parent.name for stat in Path("/proc").glob("[0-9]*/stat") if session_of(stat) == leader]


@pytest.fixture
def start_demo(lab):
    """Starts the demo, and afterwards checks that it left nothing."""
    if lab.datapath == "userspace" and Path("/sys/module/openvswitch").exists():
        pytest.skip("the demo chooses the kernel datapath here")

    def traces():
        mounts = Path("/proc/self/mounts").read_text()
        return lab.switch.devices(), mounts, sorted(Path("/run").glob("troupe*")), os.listdir(home)

    def start(user=0):
        # The checkout may be closed to other users, so the binary is handed over open.
        with TROUPE.open("rb") as binary:
            options = {"user": user, "group": user, "extra_groups": [], "pass_fds": [binary.fileno()]}
            env = {"TMPDIR": home, "TROUPE_RUN_DIR": home}
            started.append(
                lab.spawn(f"/proc/self/fd/{binary.fileno()}", "demo", cwd=home, env=env, **options)
            )
        return started[-1]

    started, home = [], tempfile.mkdtemp()
    os.chmod(home, 0o777)
    before = traces()
    yield start
    for demo in started:
        wait_for(lambda demo=demo: not members_of_session(demo.pid), "the demo's processes to end")
    after = traces()
    shutil.rmtree(home)
    assert after == before


@pytest.mark.parametrize("user", [0, NOBODY])
def test_the_demo_shows_traffic_addresses_flows_and_a_failover(lab, start_demo, user):
    allowed = lab.switch.run("unshare", "--map-root-user", "--net", "--mount", "true", user=user, check=False)
    if allowed.returncode != 0:
        pytest.skip(f"this machine gives user {user} no namespaces: {allowed.stderr}")
    demo = start_demo(user)
    assert demo.wait(4 * PATIENCE) == 0
    assert f"on the {lab.datapath} datapath" in demo.log
    assert "arrived intact" in demo.log
    addresses, flows = demo.log.split("Learned addresses")[1].split("Cached flows")
    assert re.search(r"^(?=.*alice).*02:00:00:00:00:01", addresses, re.MULTILINE)
    assert re.search(r"in_port\(alice\).*bob", flows)
    assert "Traffic goes on over link2" in demo.log


def test_a_killed_demo_leaves_nothing(start_demo):
    demo = start_demo()
    demo.wait_for_log("round trips", 2 * PATIENCE)
    demo.signal(signal.SIGSTOP)
    assert len(members_of_session(demo.pid)) >= 2
    demo.stop(signal.SIGKILL)
