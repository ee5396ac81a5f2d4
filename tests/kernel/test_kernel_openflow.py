"""Each kind of match and action is cached by the module or run by the daemon, with the same result."""

from typing import NamedTuple

import pytest
from dpctl import KernelLog, cache

from lab import bridge, frames
from lab.frames import ARP, ICMP, ICMPV6, IPV4, IPV6, TCP, UDP

pytestmark = pytest.mark.kernel_only

A, B, C = "10.9.0.1", "10.9.0.2", "10.9.0.3"
MAC = frames.mac(999)


def typed(ethertype: int, payload: bytes) -> bytes:
    return ethertype.to_bytes(2) + payload


def tcp4(dst: str = B, port: int = 80, **header: int) -> bytes:
    return typed(IPV4, frames.ipv4(A, dst, TCP, frames.tcp(1, port), **header))


def ip6(protocol: int, payload: bytes, dst: str = "fd00::2") -> bytes:
    return typed(IPV6, frames.ipv6("fd00::1", dst, protocol, payload))


def solicitation(target: int) -> bytes:
    return ip6(ICMPV6, frames.icmp(135, body=bytes(4) + target.to_bytes(16)))


def arp(target: str = B) -> bytes:
    return typed(ARP, frames.arp(MAC, A, target))


def ping(kind: int) -> bytes:
    return typed(IPV4, frames.ipv4(A, B, ICMP, frames.icmp(kind, body=b"ping")))


def tag(vlan: int, inner: bytes, tpid: int = frames.DOT1Q) -> bytes:
    return typed(tpid, vlan.to_bytes(2) + inner)


def label(number: int, inner: bytes) -> bytes:
    return typed(0x8847, (number << 12 | 0x140).to_bytes(4) + inner[2:])


UDP6 = ip6(UDP, frames.udp(1, 2))


class Match(NamedTuple):
    """Frames are given from their type on."""

    rule: str
    hit: bytes
    near_miss: bytes


class Rewrite(NamedTuple):
    rule: str
    sent: bytes
    received: bytes
    is_cached: bool = True


MATCHES = [
    Match("tcp,tp_dst=80", tcp4(), tcp4(port=81)),
    Match("tcp,tp_dst=80", tcp4(), tcp4()[:-1]),
    Match("tcp,tp_dst=80", tcp4(), tcp4(fragment=16)),
    Match("ip,nw_dst=10.9.0.2/31,ip_dscp=4", tcp4(C, tos=16), tcp4(C)),
    Match("dl_vlan=5,icmp,icmp_type=8", tag(5, ping(8)), tag(5, ping(0))),
    Match("arp,arp_op=1,arp_tpa=10.9.0.2", arp(), arp(C)),
    Match("udp6,ipv6_dst=fd00::2,tp_dst=2", UDP6, ip6(UDP, frames.udp(1, 3))),
    Match("icmp6,icmp_type=135,nd_target=::7", solicitation(7), solicitation(8)),
    Match("mpls,mpls_label=100", label(100, tcp4()), label(101, tcp4())),
    Match("mpls,mpls_label=100", label(100, tcp4())[:6], label(100, tcp4())[:5]),
]

REWRITES = [
    Rewrite(
        "tcp actions=set_field:10.9.0.3->ip_dst,set_field:81->tcp_dst,dec_ttl", tcp4(), tcp4(C, 81, ttl=63)
    ),
    Rewrite("ipv6 actions=set_field:fd00::3->ipv6_dst", UDP6, ip6(UDP, frames.udp(1, 2), "fd00::3")),
    Rewrite("dl_vlan=5,ip actions=pop_vlan,mod_nw_tos:16", tag(5, tcp4()), tcp4(tos=16)),
    Rewrite("ip actions=push_mpls:0x8847,set_field:9->mpls_label", tcp4(), label(9, tcp4())),
    Rewrite("mpls actions=pop_mpls:0x0800", label(9, tcp4()), tcp4()),
    Rewrite("arp actions=set_field:10.9.0.3->arp_tpa", arp(), arp(C), is_cached=False),
    Rewrite("icmp actions=set_field:0->icmp_type", ping(8), ping(0), is_cached=False),
    Rewrite("mpls actions=pop_mpls:0x86dd", tag(5, label(9, UDP6)), tag(5, UDP6), is_cached=False),
    Rewrite("icmp6,icmp_type=135 actions=set_field:::8->nd_target", solicitation(7), solicitation(8), False),
]

# The module gets these wrong in some orders, so only the result is promised.
STACKED = [
    Rewrite(
        "dl_vlan=5,ip actions=push_vlan:0x88a8,set_field:0x1007->vlan_vid,set_field:10.9.0.3->ip_dst",
        tag(5, tcp4()),
        tag(7, tag(5, tcp4(C)), frames.DOT1AD),
    ),
    Rewrite(
        "mpls actions=set_field:9->mpls_label",
        tag(7, tag(5, label(8, tcp4()))),
        tag(7, tag(5, label(9, tcp4()))),
    ),
]
CASES = MATCHES + REWRITES + STACKED


def source_of(case: Match | Rewrite) -> str:
    return frames.mac(1000 + CASES.index(case))


def whole(case: Match | Rewrite, from_type: bytes) -> bytes:
    return frames.mac_bytes(MAC) + frames.mac_bytes(source_of(case)) + from_type


@pytest.fixture(scope="module")
def switch(module_lab):
    """What a case's rule matches goes to the second host, and all else to the third."""
    log = module_lab.own(KernelLog())
    hosts = module_lab.hosts(3)
    ports = [{"name": host.port, "ofport": number} for number, host in enumerate(hosts, 1)]
    daemon = module_lab.troupe(bridge("br0", *ports, fail_mode="secure"), daemon={"max_idle": "10m"})
    rules = ["priority=0 actions=output:3"]
    for case in CASES:
        end = " actions=output:2" if isinstance(case, Match) else ",output:2"
        rules.append(f"dl_src={source_of(case)},{case.rule}{end}")
    daemon.ofctl("add-flows", "-", input="\n".join(rules) + "\n")
    yield daemon, *hosts
    assert log.complaints() == []
    assert daemon.metric("troupe_flow_install_refusals_total", reason="datapath") == 0
    assert daemon.drops("datapath_refused") == 0


@pytest.mark.parametrize("case", MATCHES, ids=lambda case: case.rule)
def test_a_cached_match_does_not_catch_a_near_miss(switch, case):
    daemon, h1, h2, h3 = switch
    cache(daemon, h1, whole(case, case.hit), h2)
    near_miss = whole(case, case.near_miss)
    h1.send(near_miss)
    h3.expect(near_miss)


@pytest.mark.parametrize("case", REWRITES, ids=lambda case: case.rule)
def test_an_action_is_cached_or_run_in_software(switch, case):
    daemon, h1, h2, _ = switch
    sent, received = whole(case, case.sent), whole(case, case.received)
    before = daemon.metric("troupe_kernel_software_executions_total")
    if case.is_cached:
        cache(daemon, h1, sent, h2, received)
    h1.send(*[sent] * 5)
    h2.expect(received, 5)
    assert daemon.metric("troupe_kernel_software_executions_total") - before == (0 if case.is_cached else 5)


@pytest.mark.parametrize("case", STACKED, ids=lambda case: case.rule)
def test_headers_behind_two_tags_are_rewritten_correctly(switch, case):
    _, h1, h2, _ = switch
    for _ in range(5):
        h1.send(whole(case, case.sent))
        h2.expect(whole(case, case.received))


def test_a_hash_is_looked_up_again_with_or_without_an_input_port(switch):
    daemon, h1, h2, _ = switch
    daemon.ofctl("add-group", "group_id=1,type=select,bucket=output:2,bucket=output:2")
    daemon.ofctl("add-flow", f"dl_src={h1.mac} actions=group:1")
    frame = frames.mac_bytes(MAC) + frames.mac_bytes(h1.mac) + tcp4()
    cache(daemon, h1, frame, h2)
    daemon.ofctl("packet-out", f"in_port=controller packet={frame.hex()} actions=group:1")
    h2.expect(frame)
    daemon.appctl("netdev-dummy/receive", h1.port, frame.hex())
    h2.expect(frame)


def test_a_missed_frame_keeps_the_minimum_length_when_it_loses_a_label(switch):
    daemon, h1, h2, _ = switch
    daemon.ofctl("add-flow", f"dl_src={MAC},mpls actions=pop_mpls:0x0800,output:2")
    addresses = frames.mac_bytes(MAC) * 2
    h1.send((addresses + label(9, tcp4())).ljust(60, b"\0"))
    h2.expect((addresses + tcp4()).ljust(60, b"\0"))
