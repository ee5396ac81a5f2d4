"""LACP against Open vSwitch and the Linux bonding driver."""

import time

import pytest
from bond_site import Site, Stream, new_station

from lab import frames, tcp_transfer, wait_for

SLOW_PROTOCOLS, SLOW_PROTOCOLS_ADDRESS = 0x8809, "01:80:c2:00:00:02"
FAST = {"mode": "balance-tcp", "lacp": "active", "lacp_time": "fast"}


def slow_frame(body):
    return frames.ethernet(frames.mac(0x99), SLOW_PROTOCOLS_ADDRESS, SLOW_PROTOCOLS, body.ljust(110, b"\0"))


def wait_distributing(site, *members):
    wait_for(lambda: site.members_with("lacp_member_distributing") == list(members), f"LACP on {members}")
    site.wait_enabled(*members)


def wait_partner_forwards(ovs):
    """Open vSwitch says that it is collecting on a member before it has enabled it."""
    wait_for(lambda: ovs.appctl("bond/show", "partner").count(": enabled") == 2, "the partner's members")
    ovs.appctl("revalidator/wait")


def members_carrying(site, connections):
    """Sends two frames of each connection, and returns the connections that left on each member."""
    sent = [site.guest.udp_frame(site.remote, 1024 + n, 9) for n in range(connections)]
    site.sources_by_member(bool)
    shares = {name: set() for name in site.far_ends}
    for start in [*range(0, connections, 50)] * 2:
        burst = set(sent[start : start + 50])
        site.guest.send(*burst)
        arrived = site.remote.wire.take(burst.__contains__, len(burst))
        left = {name: burst & set(end.drain()) for name, end in site.far_ends.items()}
        assert len(arrived) == len(burst), f"troupe sent {[len(each) for each in left.values()]}"
        for name, share in left.items():
            shares[name] |= share
    return shares


@pytest.fixture(scope="module")
def partnered(module_lab):
    """One handler, so that LACPDUs share it with every other port."""
    site = Site(module_lab, 3).start(handlers=1, **FAST)
    ovs = module_lab.ovs(site.upstream)
    ovs.add_bridge("switch", site.remote.port)
    return site, ovs


def pair_up(site, ovs, *commands, **keys):
    """Starts from two members that Open vSwitch aggregates, and a third that leads nowhere."""
    site.reconfigure(**FAST | keys)
    settings = "bond_mode=balance-tcp lacp=active other_config:lacp-time=fast"
    if "partner" not in ovs.vsctl("list-ports switch"):
        commands = f"add-bond switch partner m1 m2 {settings}", *commands
    ovs.vsctl(f"--if-exists set Port partner {settings}", "--if-exists del-port m3", *commands)
    wait_distributing(site, "m1", "m2")
    wait_partner_forwards(ovs)
    site.wait_both_ways(site.guest.mac)
    site.lab.drain_probes()


def test_without_a_partner_a_bond_is_blocked_or_falls_back(lab):
    site = Site(lab).with_linux_bridge().start(**FAST)
    lab.check_delivery(site.guest, site.guest.probe(), [site.neighbour])
    site.remote.send(site.remote.probe())
    wait_for(lambda: site.daemon.drops("lacp_not_negotiated") == 2)

    site.reconfigure(**FAST, lacp_fallback_ab=True)
    lab.check_delivery(site.guest, site.guest.probe(), [site.neighbour, site.remote])
    site.introduce(site.guest.mac)
    site.set_carrier(site.active(), up=False)
    site.wait_both_ways(site.guest.mac)
    assert site.daemon.metric("troupe_lacp_negotiated") == 0


def test_connections_spread_over_few_flows_and_follow_a_failover(partnered):
    site, ovs = partnered
    pair_up(site, ovs, rebalance_interval="0s")
    assert ovs.appctl("lacp/show").count("current attached") == 2
    site.lab.check_delivery(site.remote, site.remote.probe(), [site.guest, site.neighbour])

    shares = members_carrying(site, 600)
    assert len(shares["m1"]) > 200 and len(shares["m2"]) > 200 and not shares["m3"]
    assert not shares["m1"] & shares["m2"]
    assert 100 < len(site.cached_flows("in_port(p1)", "eth_type(0x0800)")) <= 257

    site.set_carrier("m1", up=False)
    wait_distributing(site, "m2")
    wait_for(lambda: not site.cached_flows("in_port(p1)", "actions:m1"))
    assert len(members_carrying(site, 100)["m2"]) == 100
    site.set_carrier("m1", up=True)
    wait_distributing(site, "m1", "m2")
    wait_partner_forwards(ovs)
    site.wait_both_ways(site.guest.mac)
    assert len(members_carrying(site, 100)["m1"]) > 25
    assert site.daemon.metric("troupe_bond_learning_packets_total") == 0


def test_balance_tcp_rebalances_connections(partnered):
    site, ovs = partnered
    pair_up(site, ovs, rebalance_interval="0s")
    chosen = sorted(members_carrying(site, 50)["m1"])[:6]
    site.reconfigure(**FAST, rebalance_interval="300ms", rebalance_min_gap_bps=1000)

    def both_carry_some():
        site.guest.send(*chosen * 10)
        return all(set(site.far_ends[name].drain()) & set(chosen) for name in ("m1", "m2"))

    wait_for(both_carry_some)


def test_markers_are_answered_and_malformed_pdus_counted_and_ignored(partnered):
    site, ovs = partnered
    pair_up(site, ovs)
    before, end = site.daemon.metrics(), site.far_ends["m1"]
    stranger = slow_frame(b"\x01\x01\x01\x14" + bytes(18) + b"\x02\x14" + bytes(18) + b"\x03\x10")
    end.send(stranger[:60], stranger[:17] + b"\x13" + stranger[18:], stranger[:15])
    transaction = bytes(range(1, 13))
    end.send(slow_frame(b"\x02\x01\x01\x10" + transaction))
    end.expect(lambda frame: frame[12:] == slow_frame(b"\x02\x01\x02\x10" + transaction)[12:])

    after = site.daemon.metrics()
    for name, rise in [("lacp_pdus_malformed", 3), ("lacp_markers_answered", 1), ("bond_member_disables", 0)]:
        assert after(f"troupe_{name}_total") == before(f"troupe_{name}_total") + rise
    assert not [frame for frame in site.guest.wire.drain() if frames.ethertype_of(frame) == SLOW_PROTOCOLS]


def test_lacp_survives_an_upcall_flood_on_another_port(partnered):
    site, ovs = partnered
    pair_up(site, ovs, trunks=[0])
    flooder = site.neighbour
    # More sources than the table holds, so that every frame misses, on a VLAN that spares the partner.
    template = frames.ethernet(frames.NOBODY, flooder.mac, frames.EXPERIMENTAL, bytes(46), vlan=99)
    flood = [template[:6] + (2 << 40 | 0x100000 + n).to_bytes(6) + template[12:] for n in range(12_000)]
    before = site.daemon.metrics()
    with Stream(site.guest, [(site.guest.mac, site.remote.mac)]) as stream:
        deadline, start = time.monotonic() + 4.5, 0
        while time.monotonic() < deadline:
            flooder.send(*flood[start : start + 500])
            start = (start + 500) % len(flood)

    after = site.daemon.metrics()
    for name in "troupe_lacp_expired_total", "troupe_bond_member_disables_total":
        assert after(name) == before(name)
    wait_for(lambda: site.daemon.metric("troupe_upcalls_total") >= before("troupe_upcalls_total") + 500)
    assert ovs.appctl("lacp/show").count("current attached") == 2
    stream.assert_none_lost(site.remote)


def test_passive_and_slow_ends_a_mismatched_partner_and_leaving_fallback(partnered):
    site, ovs = partnered
    pair_up(site, ovs, "set Port partner lacp=passive", mode="balance-slb", lacp_time="slow")
    site.reconfigure(mode="active-backup")
    stranger = "add-port switch m3 lacp=active other_config:lacp-system-id=02:00:00:00:99:99"
    pair_up(site, ovs, stranger, lacp="passive", lacp_fallback_ab=True)
    wait_for(lambda: site.daemon.metric("troupe_lacp_pdus_received_total", member="m3"))
    site.daemon.wait_for_log('"m3" is left out')
    assert site.members_with("lacp_member_collecting") == ["m1", "m2"]
    wait_partner_forwards(ovs)
    assert not members_carrying(site, 50)["m3"]


@pytest.mark.kernel_only
def test_the_linux_bonding_driver_is_a_partner(lab):
    site = Site(lab)
    enslave = [f"link set {name} {step}" for name in site.members for step in ("down", "master lag")]
    site.upstream.ip(
        "link add lag up type bond mode 802.3ad lacp_rate fast miimon 100 xmit_hash_policy layer3+4",
        *enslave,
        "link add switch up type bridge mcast_snooping 0",
        "link set lag master switch",
        f"link set {site.remote.port} master switch",
    )
    site.start(**FAST | {"lacp": "passive"})

    def partner_distributes():
        states = site.daemon.metrics().series("troupe_lacp_member_partner_state")
        return [int(state) for _, state in states] == [0x3F, 0x3F]

    wait_distributing(site, "m1", "m2")
    wait_for(partner_distributes)
    site.wait_both_ways(site.guest.mac)
    tcp_transfer(site.guest, site.remote, 200_000)
    tcp_transfer(site.remote, site.guest, 200_000)
    assert all(len(share) > 25 for share in members_carrying(site, 100).values())

    site.command("disable-member", "m1")
    wait_for(lambda: not partner_distributes())
    site.wait_both_ways(site.guest.mac, *(new_station() for _ in range(8)))
    site.command("enable-member", "m1")
    wait_for(partner_distributes)
