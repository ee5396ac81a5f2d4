"""What an earlier release saved opens whole. That release wrote each `state-COMMIT` folder."""

import shutil
import time
from pathlib import Path

import pytest
from operating_steps import programming

from lab import TROUPE

SAVED = Path(__file__).parent / "state-c6819ea"
# The monotonic clock, in seconds, just after the files were written.
SAVED_AT = 3335


@pytest.mark.userspace_only
def test_the_rules_layout_addresses_and_bonds_of_c6819ea(lab):
    # A bond knows its members by their indices too.
    lab.switch.ip(*(f"link add m{n} index {6 + n} up type veth peer name far{n} index 9{n}" for n in (1, 2)))
    lab.switch.ip("link set far1 up", "link set far2 up")
    h1, h2, _, h4, _ = lab.hosts(5)
    daemon = lab.daemon((SAVED / "troupe.toml").read_text())
    state = shutil.copytree(SAVED / "state", daemon.run_dir / "state")
    # As in an upgrade, the files are of this boot, and the clock has hardly moved since.
    boot_id = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    for path in state.iterdir():
        header, _, records = path.read_bytes().partition(b"\n")
        path.write_bytes(header.rpartition(b" ")[0] + b" " + boot_id + records)
    clock = "unshare", "--time", f"--monotonic={SAVED_AT - int(time.monotonic())}", "--fork"
    run = "run", "--run-dir", daemon.run_dir, "--datapath", lab.datapath, "--config", daemon.config_path
    daemon.process = lab.spawn(*clock, TROUPE, *run)
    daemon.wait_for_log(r"\bready\b")

    assert daemon.metric("troupe_state_errors_total") == 0
    assert programming(daemon) == (SAVED / "programming.txt").read_text().splitlines()
    assert "drop" in daemon.ofctl("get-frags")
    ports = daemon.ofctl("dump-ports-desc")
    assert ports.count("PORT_DOWN") == 2, "p4, and the bridge's own port"
    assert ports.count("NO_PACKET_IN") == 1
    ofports = {name: each["ofport"] for name, each in daemon.interfaces().items() if name != "br0"}
    assert ofports == {"p1": 1, "p2": 2, "p4": 4, "m1": 5, "m2": 6, "p5": 7}
    assert daemon.fdb() == {(h1.mac, 0): "p1", (h2.mac, 0): "p2", ("02:00:00:00:00:05", 7): "p5"}
    assert daemon.metric("troupe_bond_member_active", member="m2") == 1

    lab.check_delivery(h1, h1.probe(), [h2])
    daemon.ofctl("mod-port", "p4", "up")
    lab.check_delivery(h1, h1.probe(), [h2, h4])
