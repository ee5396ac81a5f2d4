"""The datapath outlives its daemon, and shares the module with other programs."""

import signal

import pytest
from dpctl import KernelLog, cache, datapaths, dpctl, kernel_flows

from lab import bridge, port, wait_for

pytestmark = pytest.mark.kernel_only


def test_a_new_process_adopts_the_ports_and_flows_of_a_killed_one(lab):
    log = lab.own(KernelLog())
    h1, h2 = lab.hosts(2)
    container, devices_before = lab.namespace(), lab.switch.devices()
    # Static, because an address learned just before a kill may be forgotten, and its flow with it.
    static = [{"mac": h1.mac, "port": h1.port}]
    br0 = bridge("br0", h1, h2, port("inner", type="internal"), static_mac=static)
    daemon = lab.troupe(br0, daemon={"max_idle": "10m"})
    lab.switch.ip(f"link set inner netns {container.path} name eth9")
    container.set_address("eth9", "10.0.0.9/24")
    h1.wait_reachable("10.0.0.9")
    frame = h1.probe()
    cache(daemon, h1, frame, h2)
    [ufid] = [ufid for ufid, flow in kernel_flows(lab.switch).items() if "0x88b5" in flow]

    daemon.stop(signal.SIGKILL)
    daemon.start(wait=False)

    def is_back() -> bool:
        lab.check_delivery(h1, frame, [h2])
        return "ready" in daemon.log

    lab.drain_probes()
    wait_for(is_back)
    lab.check_delivery(h1, frame, [h2])
    assert "adopting the kernel datapath" in daemon.log
    assert ufid in kernel_flows(lab.switch)
    [listed] = [flow["key"] for flow in daemon.flows() if "0x88b5" in flow["key"]]
    assert "ipv4" not in listed
    # A miss reaches the new process, and the internal port is still the container's.
    h2.wait_reachable("10.0.0.9")
    assert "inner" not in lab.switch.devices()

    daemon.stop(signal.SIGKILL)
    daemon.cli("cleanup")
    assert lab.switch.devices() == devices_before
    assert "eth9" not in container.devices()
    assert log.complaints() == []


def test_what_another_program_owns_is_left_alone(lab):
    h1, h2, h3 = lab.hosts(3)
    dpctl(lab.switch, "add-dp", "theirs", "p3")
    dpctl(lab.switch, "add-flow", "theirs", "in_port(1),eth(),eth_type(0x88b6)", "0")
    daemon = lab.br0(h1, h2, h3)
    daemon.wait_for_log('"p3" is a port of "theirs"')
    lab.check_delivery(h1, h1.probe(), [h2])
    [name] = datapaths(lab.switch)
    daemon.stop(signal.SIGKILL)
    daemon.cli("cleanup")
    assert lab.switch.link("p3")["master"] == "theirs"
    assert "0x88b6" in dpctl(lab.switch, "dump-flows", "theirs")

    # Even the right name does not make a datapath ours.
    dpctl(lab.switch, "add-dp", name)
    daemon.start(wait=False).wait_for_log("belongs to another program")
    assert daemon.process.wait() != 0
    assert "belongs to another program" in daemon.cli("cleanup", check=False).stderr
    assert datapaths(lab.switch) == [name]


def test_forwarding_survives_what_open_vswitch_s_tools_do(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    [name] = datapaths(lab.switch)

    # Merely looking turns on per-CPU upcalls. Here, misses come before the daemon can undo that.
    daemon.process.signal(signal.SIGSTOP)
    dpctl(lab.switch, "show", name)
    h1.send(probe := h1.probe())
    daemon.process.signal(signal.SIGCONT)
    h2.expect(probe)
    lab.check_delivery(h2, h2.probe(), [h1])
    assert daemon.metric("troupe_upcalls_lost_total") == 0

    # As ovs-vswitchd does when it starts.
    dpctl(lab.switch, "del-dp", name)
    daemon.wait_for_log("another program deleted the kernel datapath")
    h1.wait_reachable(h2)
    cache(daemon, h1, h1.probe(h2), h2)


def test_a_full_upcall_queue_is_counted_against_its_port_alone(lab):
    h1, h2, h3 = lab.hosts(3, mtu=65000)
    daemon = lab.br0(h1, h2, h3)
    lab.check_delivery(h2, h2.probe(size=65000), [h1, h3])

    daemon.process.signal(signal.SIGSTOP)
    h1.send(*[flood := h1.probe(h2, size=60000)] * 150)
    h3.send(quiet := h3.probe(h2))
    daemon.process.signal(signal.SIGCONT)
    h2.expect(quiet)
    lost = daemon.metric("troupe_upcalls_lost_total")
    assert 0 < lost < 150
    h2.expect(flood, 150 - int(lost))
    assert daemon.drops("receive_overflow", interface="p1") == lost
    assert daemon.drops("receive_overflow") == lost
