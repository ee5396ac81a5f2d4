"""The five complications of SLB, against a Linux bridge, with four handlers."""

import socket
import time

import pytest
from bond_site import Site, add_linux_bridge, is_learning_packet, new_station

from lab import bond, bridge, frames, wait_for
from lab.frames import ARP, BROADCAST, IPV6, RARP, arp, ethernet

ALL_NODES = "33:33:00:00:00:01"


def icmpv6(station, kind):
    body = bytes(4) + socket.inet_pton(socket.AF_INET6, "fd00::7")
    return ethernet(
        station, ALL_NODES, IPV6, frames.ipv6("fd00::7", "ff02::1", 58, frames.icmp(kind, 0, body), 255)
    )


def arp_frame(station, target="10.0.0.77", opcode=1, to=BROADCAST):
    return ethernet(station, to, ARP, arp(station, "10.0.0.77", target, opcode=opcode))


def rarp_frame(station, target="0.0.0.0"):
    return ethernet(station, BROADCAST, RARP, arp(station, "0.0.0.0", target, station, opcode=3))


# Each announcement, and the most similar frame that is none.
ANNOUNCEMENTS = {
    "arp-request": lambda station: (arp_frame(station), arp_frame(station, "10.0.0.78")),
    "arp-reply": lambda station: (
        arp_frame(station, "10.0.0.78", opcode=2),
        arp_frame(station, "10.0.0.78", opcode=1),
    ),
    "qemu-rarp": lambda station: (rarp_frame(station), rarp_frame(station, "0.116.114.112")),
    "neighbour-advertisement": lambda station: (icmpv6(station, 136), icmpv6(station, 135)),
}


@pytest.fixture(scope="module")
def shared_site(module_lab):
    site = Site(module_lab).with_linux_bridge().start(mode="balance-slb", rebalance_interval="0s")
    site.wait_enabled("m1", "m2")
    return site


@pytest.fixture
def site(shared_site):
    shared_site.lab.drain_probes()
    return shared_site


def dropping(site, reason, count, send):
    """Sends, and waits until exactly this many more frames were dropped for the reason."""
    expected = site.daemon.drops(reason) + count
    send()
    wait_for(lambda: site.daemon.drops(reason) == expected, f"{count} drops for {reason}")


def test_1_flooded_unicast_is_taken_from_every_member(site):
    probe = site.remote.probe(new_station())
    site.remote.send(probe)
    site.guest.expect(probe, 2)
    site.neighbour.expect(probe, 2)


def test_2_multicast_is_taken_from_the_active_member_alone(site):
    def send():
        for to in [BROADCAST, "01:00:5e:01:02:03"] * 3:
            site.lab.check_delivery(site.remote, site.remote.probe(to), [site.guest, site.neighbour])

    for member in reversed(site.members):
        site.command("set-active-member", member)
        dropping(site, "bond_multicast_on_inactive", 6, send)


def test_3_our_own_frames_do_not_come_back(site):
    station, nobody = site.station_on(site.standby()), new_station()

    def send():
        for to in [BROADCAST, nobody] * 3:
            site.lab.check_delivery(site.guest, frames.probe(station, to), [site.neighbour, site.remote])

    dropping(site, "bond_reflection", 6, send)
    assert site.port_of(station) == site.guest.port


def test_3_a_thousand_new_stations_get_none_of_their_broadcasts_back(site):
    def returned():
        metrics = site.daemon.metrics()
        reasons = "bond_reflection", "bond_multicast_on_inactive"
        return sum(metrics("troupe_drops_total", reason=reason) for reason in reasons)

    expected = returned() + 1000
    sent = {host: [frames.probe(new_station()) for _ in range(500)] for host in (site.guest, site.neighbour)}
    for start in range(0, 500, 100):
        for host, probes in sent.items():
            host.send(*probes[start : start + 100])
        site.remote.expect(lambda frame: frames.PROBE_MARK in frame, 200)
    wait_for(lambda: returned() == expected, "every reflection to be dropped")

    assert sorted(site.guest.wire.drain()) == sorted(sent[site.neighbour])
    assert sorted(site.neighbour.wire.drain()) == sorted(sent[site.guest])
    table = site.daemon.fdb()
    assert all(table[frames.src_of(probe), 0] == host.port for host in sent for probe in sent[host])


@pytest.mark.parametrize("kind", ANNOUNCEMENTS)
def test_4_an_announcement_moves_a_station_past_a_cached_drop(site, kind):
    station = new_station()
    announcement, lookalike = ANNOUNCEMENTS[kind](station)
    site.introduce(station)
    active = site.active()

    def drop_is_cached():
        site.remote.send(lookalike)
        return site.cached_flows(f"in_port({active})", f"src={station}", "actions:drop")

    wait_for(drop_is_cached)
    assert site.port_of(station) == site.guest.port

    site.remote.send(announcement)
    site.guest.expect(announcement)
    assert site.port_of(station) == "bond0"
    site.lab.check_delivery(site.neighbour, site.neighbour.probe(station), [site.remote])


@pytest.mark.parametrize("kind", ANNOUNCEMENTS)
def test_5_an_arriving_guest_is_not_taken_back_by_its_own_announcement(site, kind):
    station = site.station_on(site.standby())
    announcement, _ = ANNOUNCEMENTS[kind](station)
    site.lab.check_delivery(site.remote, frames.probe(station), [site.guest, site.neighbour])
    assert site.port_of(station) == "bond0"

    dropping(site, "bond_announcement_locked", 5, lambda: site.guest.send(*[announcement] * 5))
    assert site.port_of(station) == site.guest.port
    assert announcement not in site.guest.wire.drain()
    site.lab.check_delivery(site.remote, site.remote.probe(station), [site.guest])


def test_5_the_lock_lasts_five_seconds(site):
    station = new_station()
    announcement = arp_frame(station)
    locked = time.monotonic()
    site.guest.send(announcement)
    site.remote.expect(announcement)

    def has_moved():
        site.remote.send(announcement)
        return site.port_of(station) == "bond0"

    wait_for(has_moved)
    assert time.monotonic() - locked >= 5


def test_a_reflected_learning_packet_never_moves_a_station(site):
    station, standby = site.station_on(site.active()), site.standby()
    site.introduce(station)
    site.far_ends[standby].drain()
    site.command("migrate", site.bucket(station), standby)
    is_ours = lambda frame: is_learning_packet(frame) and frames.src_of(frame) == station  # noqa: E731
    (packet,) = site.far_ends[standby].expect(is_ours)
    site.lab.check_delivery(site.remote, site.remote.probe(station), [site.guest])
    assert site.port_of(station) == site.guest.port

    # One that comes back after its entry is gone does not make a new one either.
    site.daemon.appctl("fdb/flush")
    dropping(site, "bond_reflection", 1, lambda: site.far_ends[site.active()].send(packet))
    assert station not in site.daemon.appctl("fdb/show", "br0")
    assert packet not in site.guest.wire.drain()


def test_an_announcement_does_not_bounce_between_two_slb_bonds(lab):
    site = Site(lab, 4)
    add_linux_bridge(site.upstream, "east", site.remote.port, "m1", "m2")
    add_linux_bridge(site.upstream, "west", "m3", "m4")
    bonds = {"east": ["m1", "m2"], "west": ["m3", "m4"]}
    site.daemon = lab.br0(site.guest, *(bond(name, ends, mode="balance-slb") for name, ends in bonds.items()))
    site.wait_enabled(*site.members)
    announcement = arp_frame(site.remote.mac)
    site.daemon.appctl("bond/set-active-member", "west", "m3")
    site.daemon.appctl("bond/migrate", "west", site.bucket(site.remote.mac), "m4")

    dropping(site, "bond_announcement_locked", 1, lambda: site.remote.send(announcement))
    assert site.guest.wire.drain() == [announcement]
    assert site.daemon.fdb()[site.remote.mac, 0] == "east"


@pytest.mark.userspace_only
def test_slb_is_refused_beside_flood_vlans(lab):
    slb = bond("bond0", ["m1", "m2"], mode="balance-slb")
    daemon = lab.daemon({"bridge": [bridge("br0", slb, flood_vlans=[10])]}).start(wait=False)
    assert daemon.process.wait() != 0
    assert "flood_vlans" in daemon.log and "bond0" in daemon.log
