"""Active-backup bonds, and the members' delays."""

import time

from bond_site import Site, Stream, add_linux_bridge, is_learning_packet, new_station

from lab import frames, tcp_transfer, wait_for


def test_members_on_two_switches_fail_over_and_back_to_the_primary(lab):
    site = Site(lab)
    site.upstream.ip("link add left up type veth peer name right")
    add_linux_bridge(site.upstream, "switch1", "m1", "left", site.remote.port)
    add_linux_bridge(site.upstream, "switch2", "m2", "right")
    site.start(primary="m2", updelay="1s")
    site.wait_enabled("m1", "m2")
    assert site.active() == "m2"
    silent = new_station()
    site.introduce(silent)
    tcp_transfer(site.guest, site.remote, 200_000)
    lab.check_delivery(site.guest, site.guest.probe(), [site.neighbour, site.remote])
    lab.check_delivery(site.remote, site.remote.probe(new_station()), [site.guest, site.neighbour])
    assert site.daemon.drops("bond_inactive_member", interface="m1") >= 3
    assert not site.far_ends["m1"].drain()

    # The first switch keeps its link, so only a learning packet tells it of the change.
    site.set_carrier("m2", up=False)
    site.wait_both_ways(silent)
    assert site.active() == "m1"

    returned = time.monotonic()
    site.set_carrier("m2", up=True)
    site.wait_enabled("m1", "m2")
    assert time.monotonic() - returned >= 1
    assert site.active() == "m2"
    site.wait_both_ways(silent)
    assert site.port_of(silent) == "p1"


def test_a_change_of_active_member_brings_none_of_our_broadcasts_back(lab):
    site = Site(lab).with_linux_bridge().start()
    site.wait_enabled("m1", "m2")
    stations = [new_station() for _ in range(8)]
    site.introduce(*stations)
    with Stream(site.guest, [(station, frames.BROADCAST) for station in stations]) as stream:
        stream.run_for(24)
        for member in ["m2", "m1"] * 10:
            site.command("set-active-member", member)
            stream.run_for(8)
    stream.assert_none_lost(site.remote)
    assert not site.guest.wire.drain()
    assert site.daemon.metric("troupe_mac_events_total", event="moved") == 0


def test_delays_and_a_bond_that_has_lost_every_member(lab):
    site = Site(lab).with_linux_bridge().start(downdelay="1s", learning_packets=False)
    site.wait_enabled("m1", "m2")
    site.reconfigure(downdelay="1s", updelay="1h", learning_packets=False)
    site.introduce(site.guest.mac)

    lost = time.monotonic()
    for member in site.members:
        site.set_carrier(member, up=False)
    site.wait_enabled()
    assert time.monotonic() - lost >= 1
    site.guest.send(site.guest.probe(site.remote))
    wait_for(lambda: site.daemon.drops("bond_no_member") == 1)

    site.set_carrier("m2", up=True)
    site.wait_enabled("m2")
    site.set_carrier("m1", up=True)
    wait_for(lambda: site.members_with("bond_member_carrier") == ["m1", "m2"])
    site.wait_both_ways(site.guest.mac)
    assert site.members_with("bond_member_enabled") == ["m2"]
    assert site.sources_by_member(is_learning_packet) == {"m1": set(), "m2": set()}


def test_a_bond_of_one_member_is_an_ordinary_port_until_it_gets_another(lab):
    site = Site(lab).with_linux_bridge().start(members=["m1"], mode="balance-slb")
    station = new_station()
    site.introduce(station)
    assert "bond0" not in site.daemon.appctl("bond/list")
    # An SLB bond would take this for a reflection.
    lab.check_delivery(site.remote, frames.probe(station), [site.guest, site.neighbour])

    site.reconfigure(mode="balance-slb")
    site.wait_enabled("m1", "m2")
    site.wait_both_ways(site.guest.mac)
    lab.switch.ip("link del m1")
    site.wait_enabled("m2")
    site.wait_both_ways(site.guest.mac)
