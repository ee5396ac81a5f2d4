"""troupe changes and deletes only what is its own, and says when it is in somebody's way."""

import shutil
import signal
import socket

import pytest

from lab import bridge, wait_for

on_one_datapath = pytest.mark.userspace_only


@on_one_datapath
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["interrupt", "kill"])
def test_other_files_in_the_state_folder_stay(lab, how):
    daemon = lab.br0(*lab.hosts(1))
    others = {"notes.txt", "iptables.rules", "old/macs.macs"}
    state = daemon.run_dir / "state"
    (state / "old").mkdir()
    for name in others:
        (state / name).write_text("mine")
    daemon.stop(how)
    daemon.cli("cleanup")
    assert {
        str(path.relative_to(daemon.run_dir)) for path in daemon.run_dir.rglob("*") if path.is_file()
    } == {f"state/{name}" for name in others}


@on_one_datapath
def test_cleanup_spares_the_open_vswitch_that_took_over(lab):
    switch = lab.stand_in()
    switch.add_bridge("br0")
    switch.process.stop(signal.SIGKILL)
    switch.spawn("ovs-vswitchd", "--pidfile")
    wait_for(lambda: "LOCAL(br0)" in switch.run("ovs-ofctl", "show", switch.mgmt()), "ovs-vswitchd")
    switch.daemon.cli("cleanup")
    assert "br0" in lab.switch.devices()
    assert "LOCAL(br0)" in switch.run("ovs-ofctl", "show", switch.mgmt())


def test_cleanup_spares_a_daemon_whose_run_directory_was_deleted(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    shutil.rmtree(daemon.run_dir)
    assert f"another troupe (pid {daemon.process.pid}" in daemon.cli("cleanup", check=False).stderr
    assert "br0" in lab.switch.devices()
    lab.check_delivery(h1, h1.probe(), [h2])


def test_a_second_daemon_waits_for_a_device_and_names_its_holder(lab):
    h1, h2 = lab.hosts(2)
    first = lab.daemon({"bridge": [bridge("br0", h1, h2)]})
    first.datapath = "userspace"
    first.start()
    second = lab.troupe(bridge("br1", h1, h2), metrics={"listen": "127.0.0.1:9478"})
    second.wait_for_log(rf'"p1" is a port of another troupe \(pid {first.process.pid}')
    lab.check_delivery(h1, h1.probe(), [h2])
    first.stop()
    h1.wait_reachable(h2)


@on_one_datapath
def test_a_device_of_open_vswitch_is_refused(lab):
    h1, h2 = lab.hosts(2)
    other = lab.ovs(lab.switch)
    other.add_bridge("theirs", h1.port, h2.port)
    daemon = lab.br0(h1, h2)
    daemon.wait_for_log(rf'"p1" is a port of ovs-vswitchd \(pid {other.process.pid}')
    lab.check_delivery(h1, h1.probe(), [h2])


def test_an_address_on_a_port_draws_a_warning(lab):
    h1, h2 = lab.hosts(2)
    lab.switch.set_address(h1.port, "192.0.2.1/24")
    daemon = lab.br0(h1, h2)
    daemon.wait_for_log(r'"p1" has the IP address 192.0.2.1.*ip addr add.*"br0"')
    lab.switch.ip("address add 192.0.2.3/24 dev br0", "address add 192.0.2.2/24 dev p2")
    daemon.wait_for_log('"p2" has the IP address 192.0.2.2')
    assert daemon.log.count("has the IP address") == 2


@on_one_datapath
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["term", "kill"])
def test_a_start_after_an_unclean_stop_says_so(lab, how):
    daemon = lab.br0()
    pid = daemon.process.pid
    daemon.stop(how)
    assert (f"(pid {pid}) did not stop cleanly" in daemon.start().log) == (how == signal.SIGKILL)


@on_one_datapath
def test_a_refused_control_client_is_told_why(lab):
    daemon = lab.br0()
    path = daemon.run_dir / "troupe.ctl"
    for _ in range(128):
        lab.own(lab.switch.socket(socket.AF_UNIX)).connect(str(path))
    for _ in range(10):
        assert (
            "128 control clients" in lab.switch.run("ovs-appctl", "-t", path, "version", check=False).stderr
        )
        assert "128 control clients" in daemon.cli("show", check=False).stderr
