"""Odd frames through the openvswitch module: all are forwarded, and cached only where that is safe."""

import pytest
from dpctl import KernelLog, cache, kernel_flows

from lab import bridge, frames, port
from lab.frames import ARP, DOT1AD, DOT1Q, IPV4, IPV6, TCP, UDP

pytestmark = pytest.mark.kernel_only

A, B = "10.9.0.1", "10.9.0.2"
SEGMENT = frames.ipv4(A, B, TCP, frames.tcp(1, 2))
DATAGRAM = frames.ipv4(A, B, UDP, frames.udp(1, 2))
SNAP = bytes.fromhex("aaaa03000000")

ODD_FRAMES = {
    "no TCP header": (IPV4, SEGMENT[:20]),
    "half an IPv4 header": (IPV4, SEGMENT[:10]),
    "IPv4 header length of 0": (IPV4, b"\x40" + SEGMENT[1:]),
    "later fragment": (IPV4, frames.ipv4(A, B, UDP, bytes(8), fragment=16)),
    "half an IPv6 header": (IPV6, b"\x60" + bytes(19)),
    "IPv6 options cut short": (IPV6, frames.ipv6("fd00::1", "fd00::2", 0, b"\x11")),
    "half an ARP": (ARP, frames.arp(frames.mac(1), A, B)[:14]),
    "ARP opcode above 255": (ARP, frames.arp(frames.mac(1), A, B, opcode=0x1234)),
    "802.2": (8, b"\x42\x42\x03" + bytes(5)),
    "SNAP": (8 + len(DATAGRAM), SNAP + IPV4.to_bytes(2) + DATAGRAM),
    "label stack with no bottom": (0x8847, bytes.fromhex("00064040")),
    "five labels": (0x8848, bytes.fromhex("00064040" * 4 + "00064140")),
    "PBB": (0x88E7, bytes(18)),
    "nothing but a header": (0x88B6, b""),
}


@pytest.fixture(scope="module")
def switch(module_lab):
    log = module_lab.own(KernelLog())
    h1, h2, h3 = module_lab.hosts(3)
    daemon = module_lab.troupe(bridge("br0", h1, h2, port(h3, tag=7)), daemon={"max_idle": "10m"})
    for vlan in None, 5, 7:
        h2.send(probe := h2.probe(vlan=vlan))
        h1.expect(probe)
    yield daemon, h1, h2, h3
    assert log.complaints() == []
    assert daemon.metric("troupe_flow_install_refusals_total", reason="datapath") == 0
    assert daemon.drops("datapath_refused") == 0


@pytest.mark.parametrize("kind", ODD_FRAMES)
def test_an_odd_frame_is_forwarded_and_cached(switch, kind):
    daemon, h1, h2, _ = switch
    cache(daemon, h1, frames.ethernet(h1.mac, h2.mac, *ODD_FRAMES[kind]), h2)


def test_tags_are_matched_in_the_nested_form(switch):
    daemon, h1, h2, _ = switch
    one = frames.ethernet(h1.mac, h2.mac, IPV4, DATAGRAM, vlan=5)
    two = frames.tagged(one, 5)
    llc = frames.ethernet(h1.mac, h2.mac, *ODD_FRAMES["802.2"], vlan=5)
    for frame in one, two, frames.tagged(two, 5), frames.tagged(one, 5, tpid=DOT1AD), llc:
        cache(daemon, h1, frame, h2)
    depths = sorted(
        flow.count("encap(") for flow in kernel_flows(daemon.namespace).values() if "vid=5" in flow
    )
    assert depths[-3:] == [2, 2, 2]
    assert depths[0] == 1


def test_a_flow_for_whole_tags_does_not_catch_one_that_is_cut_short(switch):
    daemon, h1, h2, h3 = switch
    whole = frames.tagged(frames.ethernet(h1.mac, frames.BROADCAST, IPV4, DATAGRAM, vlan=5), 7)
    cache(daemon, h1, whole, h3, frames.untagged(whole))
    cut = frames.ethernet(h1.mac, h2.mac, DOT1Q, b"\x00\x05", vlan=5)
    before = daemon.metric("troupe_datapath_hits_total")
    for _ in range(5):
        h1.send(cut)
        h2.expect(cut)
    assert daemon.metric("troupe_datapath_hits_total") == before
    assert daemon.metric("troupe_slow_path_packets_total", reason="datapath") >= 3
