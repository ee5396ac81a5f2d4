"""Starting and stopping, the actors, and the metrics as a whole."""

import re
import time
from collections import Counter
from pathlib import Path

import pytest
from switching_steps import introduce, until_cached

from lab import TROUPE, bridge, port, require, tcp_transfer, wait_for


def test_the_short_form_switches_and_an_interrupt_leaves_nothing(lab):
    h1, h2 = lab.hosts(2)
    devices = lab.switch.devices()
    daemon = lab.daemon().start("-i", "p1", "-i", "p2")
    h1.wait_reachable(h2)
    tcp_transfer(h1, h2, 300_000)
    assert daemon.json("show")["datapath"]["type"] == lab.datapath
    assert (daemon.run_dir / "troupe.ctl").stat().st_mode & 0o077 == 0

    assert daemon.stop() == 0
    assert lab.switch.devices() == devices
    assert not list(daemon.run_dir.glob("*.ctl")) + list(daemon.run_dir.glob("*.mgmt"))
    assert lab.switch.link("p1")["promiscuity"] == 0
    lab.check_delivery(h1, h1.probe(h2), [])
    lab.switch.set_address("p1", "10.0.0.100/24")
    h1.wait_reachable("10.0.0.100")


def test_auto_takes_the_kernel_datapath_where_there_is_one(lab):
    daemon = lab.daemon({"bridge": [bridge("br0")]})
    daemon.datapath = "auto"
    daemon.start()
    expected = "kernel" if Path("/sys/module/openvswitch").exists() else "userspace"
    assert daemon.metric("troupe_build_info", datapath=expected) == 1
    assert re.search(f"{expected} datapath", daemon.log)


@pytest.mark.parametrize(("handlers", "installers"), [(1, 1), (3, 2)])
def test_as_many_actors_run_as_configured_and_all_work(lab, handlers, installers):
    hosts = lab.hosts(4)
    counts = {"upcall_handlers": handlers, "kflow_installers": installers}
    daemon = lab.troupe(bridge("br0", *hosts), actors=counts)
    introduce(lab, daemon, *hosts)
    for sender, receiver in zip(hosts, reversed(hosts), strict=True):
        until_cached(daemon, sender, sender.probe(receiver), receiver)
    running = Counter(each["actor"] for each in daemon.json("actors")["actors"])
    assert (running["upcall_handler"], running["kflow_installer"]) == (handlers, installers)
    assert [running[name] for name in ("learner", "link_monitor", "reconciler", "supervisor")] == [1] * 4
    threads = Counter(re.sub(r"[-_ ]?\d+$", "", name) for name in daemon.process.thread_names())
    assert (threads["handler"], threads["installer"]) == (handlers, installers), threads


def test_metrics_cover_the_switch_and_satisfy_promtool(lab):
    h1, h2 = lab.hosts(2)
    awkward = 'a"b\\c{é}'
    daemon = lab.br0(h1, h2, port(awkward, type="dummy"), "absent")
    until_cached(daemon, h1, h1.probe(), h2)
    h1.send(h1.probe("01:80:c2:00:00:00"))
    wait_for(lambda: daemon.drops("reserved_multicast", bridge="br0", interface="p1") == 1)

    metrics = daemon.metrics()
    for (
        name
    ) in """interface_receive_bytes_total interface_transmit_packets_total upcalls_total admission_total
            datapath_flows datapath_masks flow_setup_seconds_sum mac_entries actor_messages_total""".split():
        assert metrics(f"troupe_{name}") > 0, name
    for name in "upcalls_lost_total", "actor_shed_messages_total", "actor_restarts_total":
        assert metrics(f"troupe_{name}") == 0, name
    assert metrics.series("troupe_actor_queue_depth", actor="learner")
    assert metrics("troupe_interface_attached", interface=r"a\"b\\c{é}") == 1
    assert h1.mac not in metrics.text

    # promtool takes most of a minute to start under emulation, and the exporter is the same there.
    if lab.datapath == "userspace":
        require("promtool")
        verdict = lab.switch.run("promtool", "check", "metrics", input=metrics.text)
        assert verdict.stdout + verdict.stderr == ""


def test_an_idle_daemon_is_never_woken(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.troupe(bridge("br0", h1, h2), daemon={"max_idle": "500ms"})
    until_cached(daemon, h1, h1.probe(), h2)

    def sleeps_through_two_seconds():
        before = daemon.process.cpu_seconds()
        time.sleep(2)
        return daemon.process.cpu_seconds() == before

    wait_for(sleeps_through_two_seconds)
    assert daemon.metric("troupe_datapath_flows") == 0


def test_a_missing_privilege_is_named(lab):
    lab.hosts(1)
    devices = lab.switch.devices()
    needed = ["net_admin", "net_raw"] if lab.datapath == "userspace" else ["net_admin"]
    for capability in needed:
        run = TROUPE, "run", "--run-dir", lab.folder / "run", "--datapath", lab.datapath, "-i", "p1"
        result = lab.switch.run("setpriv", f"--bounding-set=-{capability}", *run, check=False)
        assert result.returncode != 0
        assert f"CAP_{capability.upper()}" in result.stderr
        assert lab.switch.devices() == devices


@pytest.mark.userspace_only
def test_where_metrics_listen(lab):
    def listeners():
        return lab.switch.run("ss", "--no-header", "--listening", "--tcp", "--numeric").stdout.split()[3::5]

    for listen, expected in (None, ["127.0.0.1:9477"]), ("127.0.0.1:9000", ["127.0.0.1:9000"]), ("Off", []):
        daemon = lab.troupe(bridge("br0"), metrics={"listen": listen})
        assert listeners() == expected
        assert daemon.stop() == 0

    with lab.switch.socket() as squatter:
        squatter.bind(("127.0.0.1", 9477))
        squatter.listen()
        daemon = lab.br0()
        assert re.search("WARN.*9477", daemon.log)
        assert daemon.stop() == 0
        insistent = lab.daemon({"metrics": {"listen": "127.0.0.1:9477"}, "bridge": [bridge("br0")]})
        assert insistent.start(wait=False).process.wait() != 0
        assert "9477" in insistent.log
        assert lab.switch.devices() == {"lo"}
