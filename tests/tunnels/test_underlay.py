"""Tunnel packets among the host's policies, neighbours and routes, and floods to many tunnels."""

import signal
import socket
import struct

import pytest
from tunnel_steps import add_linux_tunnel, linux_machine, outer

from lab import bridge, frames, port, tcp_transfer, wait_for

VXLAN = struct.pack("!II", 8 << 24, 42 << 8)


def tunnel(name, remote="", kind="vxlan", **keys):
    return port(name, type=kind, remote_ip=remote or outer(4, 2), key=42, **keys)


def carries(probe):
    return lambda packet: probe[-40:] in packet


@pytest.mark.smoke
@pytest.mark.parametrize("size", [100, 1514])
def test_a_routing_rule_for_the_tunnels_port_applies(lab, size):
    (h1,) = lab.hosts(1)
    far = linux_machine(lab, 2)
    lab.cables(far, "other")
    lab.switch.ip(
        "route add 192.0.2.2 dev other table 7",
        "neigh add 192.0.2.2 lladdr 02:00:00:00:00:99 dev other",
        "rule add ipproto udp dport 4789 table 7",
    )
    other = lab.wire(far, "other")
    lab.br0(h1, tunnel("t"))
    for _ in range(4):
        h1.send(probe := h1.probe(size=size))
        other.expect(carries(probe))


@pytest.mark.userspace_only
def test_nothing_that_an_ipsec_policy_covers_leaves_in_the_clear(lab):
    (h1,) = lab.hosts(1)
    far = linux_machine(lab, 2)
    underlay = lab.wire(far, "under")
    policy = f"src {outer(4, 1)} dst {outer(4, 2)} proto udp dport 4789 dir out tmpl proto esp mode transport"
    lab.switch.ip(f"xfrm policy add {policy}")
    lab.br0(h1, tunnel("covered"), tunnel("open", dst_port=4790))
    h1.send(*(h1.probe(size=size) for size in (100, 1514, 100, 100)))
    firsts = underlay.expect(lambda packet: packet[42:50] == VXLAN, 4)
    assert {int.from_bytes(packet[36:38]) for packet in firsts} == {4790}
    assert not [packet for packet in underlay.drain() if packet[42:50] == VXLAN]


@pytest.mark.userspace_only
def test_remotes_that_are_down_do_not_starve_a_healthy_one(lab):
    (h1,) = lab.hosts(1)
    underlay = lab.wire(linux_machine(lab, 2), "under")
    daemon = lab.br0(h1, tunnel("t"), *(tunnel(f"d{n}", outer(4, n)) for n in range(100, 200)))
    for _ in range(150):
        h1.send(probe := h1.probe(size=1300))
        underlay.expect(carries(probe))
    assert daemon.drops("output_full") == 0


@pytest.mark.userspace_only
def test_tunnels_that_are_routed_into_their_own_bridge_make_no_storm(lab):
    h1, uplink = lab.hosts(2)
    remotes = ["10.0.0.71", "10.0.0.72", "10.0.0.73"]
    daemon = lab.br0(h1, uplink, *(tunnel(f"t{n}", remote) for n, remote in enumerate(remotes)))
    lab.switch.set_address("br0", "10.0.0.99/24")
    lab.switch.ip(*(f"neigh add {remote} lladdr {frames.mac(0x77)} dev br0" for remote in remotes))
    wait_for(lambda: daemon.interfaces()["br0"]["state"] == "up", "br0")
    h1.send(probe := h1.probe())
    wait_for(lambda: daemon.drops("tunnel_loop") == 9, "each packet to be kept out of each tunnel")
    assert len([frame for frame in uplink.wire.drain() if probe in frame]) == 4


def test_congestion_marks_cross_as_rfc_6040_says(lab):
    (h1,) = lab.hosts(1)
    far = linux_machine(lab, 2)
    underlay = lab.wire(far, "under")
    lab.br0(h1, tunnel("t"))

    def frame(ecn, source):
        packet = frames.ipv4("10.0.0.8", "10.0.0.9", 253, frames.PROBE_MARK * 3, tos=0x20 | ecn)
        return frames.ethernet(source, frames.BROADCAST, frames.IPV4, packet)

    sender = lab.own(far.socket(kind=socket.SOCK_DGRAM))
    # By the outer mark, what each inner one becomes. Figure 4 of the RFC has this table.
    for mark, results in enumerate([(0, 1, 2, 3), (0, 1, 1, 3), (0, 1, 2, 3), (None, 3, 3, 3)]):
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, mark)
        for inner, result in enumerate(results):
            sender.sendto(VXLAN + frame(inner, frames.mac(9)), (outer(4, 1), 4789))
            if result is not None:
                assert h1.expect(lambda it: frames.PROBE_MARK in it) == [frame(result, frames.mac(9))]
    for inner, mark in enumerate([0, 1, 2, 2]):
        h1.send(sent := frame(inner, h1.mac))
        assert underlay.expect(lambda packet, sent=sent: sent in packet)[0][15] == mark


def test_geneve_control_messages_and_critical_options_go_no_further(lab):
    (h1,) = lab.hosts(1)
    sender = lab.own(linux_machine(lab, 2).socket(kind=socket.SOCK_DGRAM))
    daemon = lab.br0(h1, tunnel("t", kind="geneve"))

    def send(flags=0, option_type=None, data=bytes(4)):
        option = b"" if option_type is None else struct.pack("!HBB", 0x0102, option_type, 1) + data
        probe = frames.probe(frames.mac(9))
        header = struct.pack("!BBHI", len(option) // 4, flags, 0x6558, 42 << 8)
        sender.sendto(header + option + probe, (outer(4, 1), 6081))
        return probe

    def is_cached(option_type):
        hits = daemon.metric("troupe_datapath_hits_total")
        h1.expect(send(option_type=option_type, data=int(hits).to_bytes(4)))
        return daemon.metric("troupe_datapath_hits_total") > hits

    for option_type in None, 1:
        wait_for(lambda option_type=option_type: is_cached(option_type), "a cached flow")
    for _ in range(3):
        send(flags=0x80), send(flags=0x40, option_type=0x81), send(flags=0x80, option_type=1)
    wait_for(lambda: [daemon.drops(f"tunnel_{it}") for it in ("malformed", "critical_option")] == [6, 3])
    assert not lab.drain_probes()


@pytest.mark.kernel_only
def test_full_size_tagged_tcp_crosses_once(lab):
    (h1,) = lab.hosts(1)
    far = linux_machine(lab, 2)
    add_linux_tunnel(far, "over", "vxlan", 4, 42, "10.9.9.9")
    far.ip("link set over mtu 1500", "link add link over name v10 up type vlan id 10")
    far.set_address("v10", "10.0.0.2/24")
    lab.br0(port(h1, tag=10), tunnel("t"))
    wire = lab.wire(far, "over")
    tcp_transfer(h1, far, 200_000, "10.0.0.2")
    assert 200_000 < sum(map(len, wire.drain())) < 260_000


@pytest.mark.kernel_only
@pytest.mark.parametrize("version", [4, 6])
def test_hosts_own_gre_with_checksums_crosses_the_userspace_datapath(lab, version):
    lab.datapath = "userspace"
    hosts = lab.hosts(2, ipv6=True)
    lab.br0(*hosts)
    for number, host in enumerate(hosts, 1):
        ends = f"local {outer(version, number)} remote {outer(version, 3 - number)}"
        host.ip(
            f"address add {outer(version, number)}/24 dev eth0",
            f"link add own up type {'gre' if version == 4 else 'ip6gre'} {ends} csum",
            f"address add 10.7.0.{number}/24 dev own",
        )
    tcp_transfer(*hosts, 500_000, "10.7.0.2")
    assert hosts[0].tcp_retransmissions() < 10


@pytest.mark.kernel_only
@pytest.mark.parametrize("count", [16, 400])
def test_a_cached_flood_reaches_every_tunnel_through_an_underlay_that_hashes(lab, count):
    """The usual three bridges. The underlay's select group recirculates, as a balance-tcp bond does."""
    h1, h2, uplink = lab.hosts(3)
    remotes = [f"10.8.{n // 200}.{n % 200 + 1}" for n in range(count)]
    daemon = lab.troupe(
        bridge("br0", port(h1, tag=10), port("to-tun", type="patch", peer="to-int"), h2),
        bridge(
            "br-tun",
            port("to-int", type="patch", peer="to-tun"),
            *(tunnel(f"t{n}", remote, tag=10) for n, remote in enumerate(remotes)),
        ),
        bridge("br-phy", uplink),
    )
    daemon.ofctl("add-group", "group_id=1,type=select,bucket=output:p3,bucket=output:p3", bridge="br-phy")
    daemon.ofctl("add-flow", "in_port=LOCAL,actions=group:1", bridge="br-phy")
    lab.switch.set_address("br-phy", "10.0.0.99/24")
    lab.switch.ip(f"neigh add {uplink.address} lladdr {uplink.mac} dev br-phy")
    lab.switch.ip(f"route add 10.8.0.0/16 via {uplink.address}")
    wait_for(lambda: daemon.interfaces()["br-phy"]["state"] == "up", "br-phy")

    def floods_unaided():
        h1.send(probe := h1.probe())
        reached = {socket.inet_ntoa(packet[30:34]) for packet in uplink.expect(carries(probe), count)}
        assert reached == set(remotes)
        return any(flow["packets"] > 2 for flow in daemon.flows() if "p1" in str(flow))

    wait_for(floods_unaided, "a cached flood")
    # With the daemon stopped, only the cache can forward.
    daemon.process.signal(signal.SIGSTOP)
    h1.send(probe := h1.probe())
    uplink.expect(carries(probe), count)
    h2.expect(frames.tagged(probe, 10))
