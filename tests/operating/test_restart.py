import signal

import pytest
from operating_steps import Ping, lacp_site, program, programming

from lab import bridge, frames, port, wait_for

both_ways_to_stop = pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["term", "kill"])


def ofports(daemon):
    return {name: each["ofport"] for name, each in daemon.interfaces().items()}


def wait_until_macs_are_saved(daemon, *hosts):
    wanted = [str(int(host.mac.replace(":", ""), 16)).encode() for host in hosts]
    saved = daemon.run_dir / "state/macs.macs"
    wait_for(lambda: all(mac in saved.read_bytes() for mac in wanted), "the addresses to be saved")


@both_ways_to_stop
def test_a_restart_brings_everything_back(lab, how):
    h1, h2, h3, h4 = lab.hosts(4)
    daemon = lab.br0(h1, h2, h3, fail_mode="secure")
    daemon.cli("add-port", "br0", h4.port, "tag=7")
    daemon.cli("del-port", h3.port)
    program(daemon)
    h1.wait_reachable(h2)
    wait_until_macs_are_saved(daemon, h1, h2)
    daemon.ofctl("del-flows", "udp,udp_dst=7")
    daemon.ofctl("add-flow", "priority=9,udp,udp_dst=9,actions=drop")
    before = programming(daemon), ofports(daemon), daemon.fdb()

    daemon.stop(how)
    daemon.start()

    assert (programming(daemon), ofports(daemon), daemon.fdb()) == before
    assert before[1] == {"br0": before[1]["br0"], "p1": 1, "p2": 2, "p4": 4}
    lab.check_delivery(h1, h1.probe(h2), [h2])
    frame = h4.probe()
    lab.check_delivery(h4, frame, dict.fromkeys([h1, h2], frames.tagged(frame, 7)))


def test_lacp_carries_on_across_restarts_and_the_kernel_loses_nothing(lab):
    site = lacp_site(lab).start(mode="balance-tcp", lacp="active", lacp_time="fast")
    daemon = site.daemon
    site.wait_enabled("m1", "m2")
    with Ping(site.guest, site.remote) as ping:
        for how in signal.SIGTERM, signal.SIGKILL:
            ping.run_for(50)
            wait_until_macs_are_saved(daemon, site.guest, site.remote)
            wait_for(lambda: daemon.metric("troupe_datapath_flows") >= 3, "the ping's flows")
            since = ping.sent
            daemon.stop(how)
            daemon.start()
            assert site.members_with("bond_member_enabled") == ["m1", "m2"]
            ping.run_for(300)
            if lab.datapath == "kernel":
                ping.assert_none_lost(since)
                assert daemon.metric("troupe_flow_installs_total") == 0, "the flows were not adopted"


def test_an_internal_port_keeps_its_address_until_cleanup(lab):
    (h1,) = lab.hosts(1)
    before = lab.switch.devices()
    daemon = lab.br0(h1, port("in0", type="internal"))
    lab.switch.set_address("in0", "10.0.0.99/24")
    daemon.stop(signal.SIGKILL)
    daemon.start()
    h1.wait_reachable("10.0.0.99")

    for command in ("cleanup",), ("run", "--config", daemon.config_path):
        refused = daemon.cli(*command, check=False)
        assert refused.returncode != 0
        assert f"another troupe (pid {daemon.process.pid})" in refused.stderr
    assert h1.ping("10.0.0.99", timeout=10)

    daemon.stop(signal.SIGKILL)
    daemon.cli("cleanup")
    assert lab.switch.devices() == before
    assert "master" not in lab.switch.link(h1.port)
    assert not daemon.run_dir.exists()


def test_flows_that_the_new_configuration_contradicts_do_not_survive(lab):
    h1, h2, h3 = lab.hosts(3)
    daemon = lab.br0(h1, h2, h3)

    def is_cached():
        lab.check_delivery(h1, h1.probe(), [h2, h3])
        return daemon.metric("troupe_datapath_flows")

    wait_for(is_cached)
    daemon.stop(signal.SIGTERM)
    daemon.write_config({"bridge": [bridge("br0", h1, port(h2, tag=5), h3)]})
    daemon.start()
    lab.check_delivery(h1, h1.probe(), [h3])


@pytest.mark.userspace_only
def test_a_cut_write_costs_one_change_and_damage_is_set_aside(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    state = daemon.run_dir / "state"
    program(daemon)
    before = programming(daemon)
    daemon.ofctl("add-flow", "priority=77,actions=drop")
    daemon.stop(signal.SIGKILL)
    (state / "br0.rules").write_bytes((state / "br0.rules").read_bytes()[:-3])
    daemon.start()
    assert programming(daemon) == before

    h1.wait_reachable(h2)
    daemon.stop(signal.SIGTERM)
    damaged = {}
    for path in sorted(state.iterdir()):
        contents = bytearray(path.read_bytes())
        contents[-1] ^= 0xFF
        path.write_bytes(contents)
        damaged[path.name] = contents
    daemon.start()
    assert set(damaged) == {"bonds.bonds", "br0.rules", "layout.layout", "macs.macs"}
    for name, contents in damaged.items():
        assert f'{name}" is damaged' in daemon.log
        assert (state / f"{name}.damaged").read_bytes() == contents
    assert daemon.metric("troupe_state_errors_total", operation="read") == len(damaged)
    h1.wait_reachable(h2)
