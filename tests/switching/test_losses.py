"""Frames that only the kernel sees lost are counted, against the port that lost them."""

import re
import signal

import pytest
from switching_steps import introduce, until_cached

from lab import frames, port, wait_for


def counters(dump, direction):
    packets, drops, errors = re.search(rf"{direction} pkts=(\d+),.* drop=(\d+), errs=(\d+)", dump).groups()
    return int(packets), int(drops), int(errors)


def test_a_full_receive_queue_shows_in_dump_ports_and_the_database(lab):
    (h1,) = lab.hosts(1)
    switch = lab.stand_in()
    switch.add_bridge("br0", h1.port)
    switch.process.signal(signal.SIGSTOP)
    h1.send(*[h1.probe(size=1400)] * 6000)
    switch.process.signal(signal.SIGCONT)
    lost = wait_for(lambda: switch.rows("Interface")["p1"]["statistics"]["rx_dropped"], "the database")
    assert counters(switch.run("ovs-ofctl", "dump-ports", "br0", "p1"), "rx")[:2] == (6000 - lost, lost)


def test_frames_above_the_outputs_mtu_are_counted_also_in_a_cached_flow(lab):
    h1, h2 = lab.hosts(2, mtu=9000)
    daemon = lab.br0(h1, h2)
    introduce(lab, daemon, h1, h2)
    until_cached(daemon, h1, h1.probe(h2, size=2000), h2)
    lab.switch.ip("link set p2 mtu 1500")
    wait_for(lambda: lab.switch.link("br0")["mtu"] == 1500, "the daemon to see the new MTU")
    daemon.ofctl("add-flow", "table=9,actions=drop")
    h1.send(*(h1.probe(h2, size=1515 + 4) for _ in range(20)))
    lab.check_delivery(h1, h1.probe(h2, size=1514), [h2])
    wait_for(lambda: daemon.drops("too_big", interface="p2") == 20, "20 drops")
    assert counters(daemon.ofctl("dump-ports", "p2"), "tx")[2] == 20


def test_frames_for_a_port_without_carrier_are_that_ports_drops(lab):
    hosts = h1, h2, h3 = lab.hosts(3)
    daemon = lab.br0(*(port(host, ofport=n) for n, host in enumerate(hosts, 1)))
    daemon.ofctl("add-flow", "in_port=1,actions=output:2,output:3")
    h2.set_link("eth0", up=False)
    wait_for(lambda: "LINK_DOWN" in daemon.ofctl("dump-ports-desc").split("(p2)")[1].split("(p3)")[0], "p2")
    for _ in range(10):
        h1.send(probe := h1.probe())
        h3.expect(probe)
    drops = [counters(daemon.ofctl("dump-ports", name), "tx")[1] for name in ("p1", "p2", "p3")]
    assert drops == [0, 10, 0]


@pytest.mark.kernel_only
def test_what_a_device_discards_from_a_cached_flow_is_counted(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    introduce(lab, daemon, h1, h2)
    until_cached(daemon, h1, h1.probe(h2), h2)
    h2.ip("link set eth0 mtu 1000")
    h1.send(*(h1.probe(h2, size=1400) for _ in range(5)))
    assert counters(daemon.ofctl("dump-ports", "p2"), "tx")[1] == 5


@pytest.mark.userspace_only
def test_a_mirror_sees_each_request_before_its_reply(lab):
    h1, h2, h3 = lab.hosts(3)
    lab.br0(h1, h2, h3, mirror=[{"name": "span", "select_all": True, "output_port": h3.port}])
    h1.wait_reachable(h2)
    h3.wire.drain()
    assert all(h1.ping(h2, timeout=10) for _ in range(300))
    seen = h3.expect(lambda frame: frames.ethertype_of(frame) == frames.IPV4, 600)
    assert [frames.src_of(frame) for frame in seen] == [h1.mac, h2.mac] * 300
