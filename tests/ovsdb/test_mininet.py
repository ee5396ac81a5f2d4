"""Debian's Mininet, which knows only ovs-vsctl and ovs-ofctl."""

import json
import sys
from pathlib import Path

from lab import PATIENCE, require

SCRIPT = Path(__file__).with_name("mininet_tree.py")
# Its hosts are shells that would outlive it after a failure.
CONTAINED = "unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"


def test_pingall_and_iperf_on_a_tree(lab):
    require("mn", "iperf", "telnet", "ovs-testcontroller")
    switch = lab.stand_in()
    switch.spawn("ovs-testcontroller", "ptcp:6653:127.0.0.1")
    datapath = "kernel" if lab.datapath == "kernel" else "user"
    # -E, so that it uses Debian's bytecode: compiling is slow in the guest.
    output = switch.run(*CONTAINED, sys.executable, "-E", SCRIPT, datapath, PATIENCE, timeout=6 * PATIENCE)
    results = json.loads(output.splitlines()[-1])
    for mode, rule in ("controller", "tp_dst=5001"), ("standalone", "actions=NORMAL"):
        assert results[mode]["loss"] == 0
        assert int(results[mode]["iperf"][7]) >= 4 << 20
        assert rule in results[mode]["flows"]
    assert switch.daemon.metric("troupe_build_info", datapath=lab.datapath) == 1
    assert not {"s1", "s2", "s3"} & lab.switch.devices()
    assert "has no effect" not in switch.process.log and "left out" not in switch.process.log
