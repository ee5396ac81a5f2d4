"""TCP and UDP between veths with their default offloads, which leave checksums and segmentation undone."""

import pytest

from lab import bridge, port, tcp_transfer, udp_transfer


@pytest.mark.parametrize("mtu", [1500, 9000])
def test_transfers_untagged_and_across_a_trunk(lab, mtu):
    """h1, h2 - br0 = trunk = br1 - h3, and h4, whose port makes the switch finish the offloads."""
    h1, h2, h3, h4 = hosts = lab.hosts(4, mtu=mtu, ipv6=True)
    lab.switch.ip(f"link add t0 mtu {mtu} up type veth peer name t1 mtu {mtu}", "link set t1 up")
    lab.switch.run("ethtool", "--offload", h4.port, "tx", "off")
    for number, host in enumerate(hosts, start=1):
        host.ip(f"address add fd00::{number}/64 dev eth0 nodad")
    daemon = lab.troupe(
        bridge("br0", port(h1, tag=10), port(h2, tag=10), "t0"),
        bridge("br1", port(h3, tag=10), port(h4, tag=10), "t1"),
    )
    for number, peer in enumerate([h2, h3, h4], start=2):
        h1.wait_reachable(peer)
        for address in peer.address, f"fd00::{number}":
            tcp_transfer(h1, peer, 1 << 20, address)
            largest = mtu - (48 if ":" in address else 28)
            udp_transfer(h1, peer, largest, 3, address)
            udp_transfer(h1, peer, largest, 3, address, segments=5)
            udp_transfer(h1, peer, 3 * mtu, 3, address)
        tcp_transfer(peer, h1, 1 << 20)
    assert (daemon.drops("too_big"), daemon.drops("malformed"), daemon.drops("datapath_refused")) == (0, 0, 0)
    assert daemon.fdb("br1")[h1.mac, 10] == "t1"


def test_an_uncached_path_carries_offloads_too(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.troupe(bridge("br0", h1, h2), daemon={"flow_limit": 0})
    tcp_transfer(h1, h2, 300_000)
    udp_transfer(h1, h2, 1000, 3, segments=5)
    assert daemon.metric("troupe_datapath_hits_total") == 0
