"""The real ovs-appctl, and the control socket under it."""

import json
import re
import socket
import subprocess
from pathlib import Path

import pytest

from lab import TROUPE, bond, bridge, frames, port, require, wait_for

DOCS = Path(__file__).parents[2] / "docs"


def appctl(daemon, *words, **options):
    require("ovs-appctl")
    return daemon.namespace.run("ovs-appctl", "-t", daemon.run_dir / "troupe.ctl", *words, **options)


def test_scripts_can_inject_inspect_flush_and_exit(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.troupe(bridge("br0", port(h1, ofport=7), h2), daemon={"max_idle": "10m"})
    frame = h1.probe()
    appctl(daemon, "netdev-dummy/receive", "p1", frame.hex())
    h2.expect(frame)
    wait_for(lambda: re.search(rf"\n    7     0  {h1.mac} +\d+\n", daemon.appctl("fdb/show", "br0")))

    numbers = dict(re.findall(r"(\w+) \d+/(\d+): \(system\)", appctl(daemon, "dpif/show").stdout))
    headers = f"eth(src={h1.mac},dst={frames.BROADCAST}),eth_type(0x88b5)"
    key = re.escape(f"recirc_id(0),in_port({numbers['p1']}),{headers}")
    flow = rf"{key}, packets:[1-9]\d*, bytes:\d+, used:\d+\.\d{{3}}s, actions:(\d+,)*{numbers['p2']}\b"
    wait_for(lambda: h1.send(frame) or re.match(flow, daemon.appctl("dpctl/dump-flows")))
    assert "(current 1)" in daemon.appctl("upcall/show")

    assert appctl(daemon, "fdb/flush").stdout == "table successfully flushed\n"
    assert h1.mac not in daemon.appctl("fdb/show", "br0")
    appctl(daemon, "exit", "--cleanup")
    assert daemon.process.wait() == 0
    assert "br0" not in lab.switch.devices()
    assert not (daemon.run_dir / "troupe.ctl").exists()


def shape(text):
    """The lines, without the values that differ between two switches, and without order."""
    text = re.sub(r"(\w\w:){5}\w\w", "MAC", text)
    text = re.sub(r"\d+", "N", text).replace("ovs-netdev", "troupe").replace("(tap)", "(internal)")
    return sorted(line for line in text.splitlines() if not re.match(r"  hash N: N kB load$", line))


@pytest.mark.userspace_only
def test_output_has_the_layout_of_open_vswitchs(lab):
    # Twin switches, each the other's LACP partner.
    far = lab.namespace()
    lab.cables(far, "a1", "a2")
    for switch in lab.switch, far:
        names = "p1", "e1", "e2"
        switch.ip(*(f"link add {name} up type veth peer name x{name}" for name in names))
        switch.ip(*(f"link set x{name} up" for name in names))
    daemon = lab.troupe(
        bridge("br0", port("p1", ofport=1), bond("slb", ["e1", "e2"], mode="balance-slb")),
        bridge("br1", bond("tcp", ["a1", "a2"], mode="balance-tcp", lacp="active", lacp_time="fast")),
    )
    ovs = lab.ovs(far)
    ovs.add_bridge("br0", "p1 -- set Interface p1 ofport_request=1")
    ovs.add_bridge("br1")
    ovs.vsctl(
        "add-bond br0 slb e1 e2 bond_mode=balance-slb",
        "add-bond br1 tcp a1 a2 bond_mode=balance-tcp lacp=active other_config:lacp-time=fast",
    )
    for switch, ask in (lab.switch, daemon.appctl), (far, ovs.appctl):
        lab.wire(switch, "xp1").send(frames.probe(frames.mac(1)))
        wait_for(lambda ask=ask: ask("lacp/show").count("collecting distributing") == 4)
        wait_for(lambda ask=ask: frames.mac(1) in ask("fdb/show", "br0"))
        ask("bond/set-active-member", "slb", "e1")

    def both(command):
        return appctl(daemon, *command.split()).stdout, ovs.appctl(*command.split())

    for command in [
        "bond/list",
        "bond/show",
        "lacp/show tcp",
        "dpif/show",
        "bond/hash 02:00:00:00:00:01 10 3",
        "bond/migrate slb 5 e2",
        "bond/set-active-member slb e1",
        "bond/set-active-member slb e2",
        "bond/disable-member slb e1",
        "bond/enable-member slb e1",
        "vlog/set console:info",
    ]:
        ours, theirs = both(command)
        assert shape(ours) == shape(theirs), command
    # Up to the age, which may have gained a digit in one of them.
    ours, theirs = both("fdb/show br0")
    assert [line[:31] for line in ours.splitlines()] == [line[:31] for line in theirs.splitlines()]

    ours, theirs = both("ofproto/trace br0 in_port=1,tcp,nw_dst=10.0.0.1,tp_dst=80,dl_src=02:00:00:00:00:01")
    for trace in ours, theirs:
        lines = [line for line in trace.splitlines() if line[:1].strip()]
        assert [line.split(":")[0] for line in lines] == [
            *("Flow", 'bridge("br0")', "-------------", "Final flow", "Megaflow", "Datapath actions")
        ]
        assert {"tcp", "in_port=1", "nw_dst=10.0.0.1", "tp_dst=80"} < set(lines[0][6:].split(","))
        assert lines[3] == "Final flow: unchanged"
        assert re.fullmatch(r"Datapath actions: \d+(,\d+)*", lines[-1])

    [report] = daemon.json("lacp")["bonds"]
    partner = re.search(r"sys_id: (\S+)", ovs.appctl("lacp/show"))[1]
    assert {(each["mux"], each["partner"]["system"]) for each in report["members"]} == {
        ("distributing", partner)
    }
    assert re.search(rf"partner +{partner} .* collecting distributing\n", daemon.cli("lacp").stdout)
    first, second = daemon.json("trace", "br1", "in_port=LOCAL,tcp,dl_src=02:00:00:00:00:07")["passes"]
    assert first["actions"].startswith("hash(l4(0)),recirc(")
    assert second["actions"] in ("a1", "a2")


@pytest.mark.userspace_only
def test_the_log_level_changes_and_every_command_is_documented(lab):
    daemon = lab.br0()
    assert appctl(daemon, "version").stdout == daemon.cli("--version").stdout
    assert "control request" not in daemon.log
    appctl(daemon, "vlog/set", "ANY:file:dbg", "console:off")
    assert daemon.json("log-level") == {"level": "debug"}
    assert 'control request "troupe/log-level"' in daemon.log
    assert daemon.cli("log-level", "WARN").stdout == "warn\n"
    for words, complaint in [
        ("vlog/set bond:dbg", "one level"),
        ("exit now", "--cleanup"),
        ("x", "list-comm"),
    ]:
        done = appctl(daemon, *words.split(), check=False)
        assert (done.returncode, complaint in done.stderr) == (2, True)

    daemon.cli("man", lab.folder / "man")
    commands = [page.stem.removeprefix("troupe-") for page in (lab.folder / "man").glob("troupe-*.1")]
    methods = re.findall(r"^  (\S+)", appctl(daemon, "list-commands").stdout, re.MULTILINE)
    assert {"trace", "add-port", "bond/show"} < {*commands, *methods}
    manual = (DOCS / "cli.md").read_text()
    assert [name for name in commands + methods if not re.search(rf"`(troupe )?{name}[ `]", manual)] == []

    script = daemon.cli("completions", "bash").stdout
    completing = (
        script + 'COMP_WORDS=(troupe add-b) COMP_CWORD=1; _troupe troupe add-b; echo "${COMPREPLY[@]}"'
    )
    assert lab.switch.run("bash", input=completing).stdout == "add-bridge add-bond\n"


@pytest.mark.userspace_only
def test_the_socket_is_private_and_bounded(lab):
    daemon = lab.br0()
    path = daemon.run_dir / "troupe.ctl"
    assert path.stat().st_mode & 0o777 == 0o600

    def connect():
        client = lab.own(lab.switch.socket(socket.AF_UNIX))
        client.settimeout(None)
        client.connect(str(path))
        return client

    for request, complaint in (
        (b"hello\n", "not a JSON-RPC request"),
        (b'{"method":"'.ljust(1 << 20), "at most"),
    ):
        with connect() as client:
            client.sendall(request)
            assert complaint in json.loads(client.recv(1000))["error"]
    idlers = [connect() for _ in range(128)]
    assert "128 control clients already" in daemon.cli("show", check=False).stderr
    idlers.pop().close()
    wait_for(lambda: daemon.cli("actors", check=False).returncode == 0)
    assert daemon.metric("troupe_control_refusals_total", reason="bad_request") == 2
    assert daemon.metric("troupe_control_refusals_total", reason="too_many_clients") >= 1


def test_a_missing_daemon_or_a_long_path_is_explained(tmp_path):
    for run_dir, advice in (Path("/nonexistent"), "troupe run"), (tmp_path / ("x" * 108), "shorter"):
        done = subprocess.run([TROUPE, "show", "--run-dir", run_dir], capture_output=True, text=True)
        assert (done.returncode, advice in done.stderr) == (1, True), done.stderr
