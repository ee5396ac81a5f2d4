import signal
import socket

import pytest
from operating_steps import Ping, lacp_site, program, programming

from lab import bond, bridge, frames, wait_for


def test_every_kind_of_actor_comes_back_with_its_state(lab):
    site = lacp_site(lab)
    guest, neighbour, remote = site.guest, site.neighbour, site.remote
    uplink = bond("bond0", site.members, mode="balance-tcp", lacp="active", lacp_time="fast")
    lab.expects_panics = True
    site.daemon = daemon = lab.br0(guest, neighbour, uplink, fail_mode="secure")
    program(daemon)
    rules = programming(daemon)
    site.wait_enabled("m1", "m2")
    lab.spawn("ovs-ofctl", "-O", "OpenFlow13", "monitor", daemon.mgmt(), env={"OVS_RUNDIR": str(lab.folder)})
    wait_for(lambda: daemon.metrics().series("troupe_actor_restarts_total", actor="connection"))
    kinds = {labels["actor"] for labels, _ in daemon.metrics().series("troupe_actor_restarts_total")}
    assert {"upcall_handler", "kflow_installer", "learner", "bonds", "flow_tables", "reconciler"} <= kinds

    with Ping(guest, remote) as ping:
        quiet_host = frames.mac(0x77)
        neighbour.send(frames.probe(quiet_host, guest.mac))
        for kind in sorted(kinds):
            panics = daemon.log.count("panicked at")
            daemon.make_panic(kind)
            wait_for(lambda before=panics: daemon.log.count("panicked at") > before, f"a panic of {kind}")
            # A connection cannot be resumed in the middle of its byte stream: it is closed instead.
            if kind != "connection":
                wait_for(lambda kind=kind: daemon.metric("troupe_actor_restarts_total", actor=kind), kind)
            ping.run_for(20)
        ping.assert_none_lost()

    assert programming(daemon) == rules
    assert site.members_with("bond_member_enabled") == ["m1", "m2"]
    assert daemon.fdb()[quiet_host, 0] == neighbour.port
    # Each still does its job: learning, following a link, and revalidating an adopted flow.
    lab.drain_probes()
    lab.check_delivery(neighbour, neighbour.probe(guest), [guest])
    wait_for(lambda: (neighbour.mac, 0) in daemon.fdb())
    site.set_carrier("m1", up=False)
    site.wait_enabled("m2")
    guest.wait_reachable(remote)
    daemon.ofctl("add-flow", "priority=99,icmp,actions=drop")
    assert not guest.ping(remote, timeout=0.2)


@pytest.mark.userspace_only
def test_repeated_panics_end_the_process(lab):
    lab.expects_panics = True
    daemon = lab.br0()
    for count in range(1, 6):
        daemon.make_panic("learner")
        wait_for(lambda count=count: daemon.log.count("panicked at") == count)
    assert daemon.process.wait() == 1
    assert 'giving up: the learner "0" panicked 5 times' in daemon.log


@pytest.mark.userspace_only
def test_the_service_manager_is_told_of_each_step(lab):
    with lab.switch.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(lab.folder / "notify"))

        def hear(word):
            wait_for(lambda: manager.recv(200).startswith(word), word)

        daemon = lab.daemon({"bridge": [bridge("br0")]})
        daemon.start(env={"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "400000"})
        hear(b"READY=1")
        hear(b"WATCHDOG=1")
        daemon.process.signal(signal.SIGHUP)
        hear(b"RELOADING=1\nMONOTONIC_USEC=")
        hear(b"READY=1")
        daemon.process.signal(signal.SIGTERM)
        hear(b"STOPPING=1")
