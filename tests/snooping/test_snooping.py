import socket
import struct

import pytest

from lab import bridge, frames, port, wait_for

IGMP, UDP_PORT = 2, 5000


def table(daemon):
    return {(each["group"], each["port"]) for each in daemon.json("mdb")["entries"]}


def groups(daemon):
    return daemon.metric("troupe_multicast_groups")


def join(lab, host, group):
    """The host's own stack reports the group, and leaves it when the socket is closed."""
    with host.entered():
        index = socket.if_nametoindex("eth0")
    if ":" in group:
        listener = lab.own(host.socket(socket.AF_INET6, socket.SOCK_DGRAM))
        request = socket.inet_pton(socket.AF_INET6, group) + struct.pack("I", index)
        listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    else:
        listener = lab.own(host.socket(kind=socket.SOCK_DGRAM))
        request = socket.inet_aton(group) + struct.pack("Ii", 0, index)
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    return listener


def to_group(host, group, protocol, payload):
    if ":" in group:
        mac = "33:33:" + socket.inet_pton(socket.AF_INET6, group)[12:].hex(":")
        return frames.ethernet(host.mac, mac, frames.IPV6, frames.ipv6("fd00::1", group, protocol, payload))
    mac = "01:00:5e:" + socket.inet_aton(group)[1:].hex(":")
    return frames.ethernet(host.mac, mac, frames.IPV4, frames.ipv4(host.address, group, protocol, payload))


def check(lab, sender, group, receivers):
    # Often enough that the last come from a cached flow.
    for _ in range(3):
        datagram = frames.udp(UDP_PORT, UDP_PORT, sender.probe()[14:])
        lab.check_delivery(sender, to_group(sender, group, frames.UDP, datagram), receivers)


def igmp(host, kind, group, to):
    message = struct.pack("!BBH4s", kind, 1, 0, socket.inet_aton(group))
    return to_group(host, to, IGMP, message[:2] + frames.checksum(message) + message[4:])


def test_the_database_turns_snooping_on(lab):
    sender, listener, bystander = lab.hosts(3)
    switch = lab.stand_in()
    switch.add_bridge("br0", sender.port, listener.port, bystander.port)
    switch.vsctl("set Bridge br0 mcast_snooping_enable=true")
    join(lab, listener, "239.1.2.3")
    wait_for(lambda: "239.1.2.3" in switch.appctl("mdb/show", "br0"))
    check(lab, sender, "239.1.2.3", [listener])


@pytest.mark.parametrize(
    ("group", "knob", "versions"),
    [
        ("239.1.2.3", "net/ipv4/conf/eth0/force_igmp_version", (1, 2, 3)),
        ("ff05::1234", "net/ipv6/conf/eth0/force_mld_version", (1, 1, 2)),
    ],
    ids=["igmp", "mld"],
)
def test_linux_hosts_join_and_leave_in_every_version(lab, group, knob, versions):
    sender, bystander, *listeners = lab.hosts(5, ipv6=":" in group)
    daemon = lab.br0(sender, bystander, *listeners, mcast_snooping_enable=True)
    check(lab, sender, group, [bystander, *listeners])
    sockets = []
    for count, (host, version) in enumerate(zip(listeners, versions, strict=True), start=1):
        host.sysctl(knob, version)
        sockets.append(join(lab, host, group))
        wait_for(lambda host=host: (group, host.port) in table(daemon))
        check(lab, sender, group, listeners[:count])

    sockets[2].close()
    wait_for(lambda: (group, listeners[2].port) not in table(daemon))
    check(lab, sender, group, listeners[:2])
    sockets[1].close()
    wait_for(lambda: (group, listeners[1].port) not in table(daemon))
    check(lab, sender, group, listeners[:1])
    assert daemon.metric("troupe_multicast_messages_total", kind="malformed") == 0


def test_routers_limits_ageing_and_neighbour_discovery(lab):
    sender, listener, router, tap = lab.hosts(4, ipv6=True)
    ports = sender, listener, router, port(tap, mcast_snooping_flood=True)
    keys = {"mcast_snooping_enable": True, "mcast_snooping_disable_flood_unregistered": True}
    daemon = lab.br0(*ports, mcast_snooping_table_size=1, **keys)
    check(lab, sender, "239.0.0.1", [tap])
    check(lab, sender, "224.0.0.251", [listener, router, tap])
    for number, host in enumerate((sender, listener), start=1):
        host.ip(f"address add fd00::{number}/64 dev eth0 nodad")
    sender.run("ping", "-c1", "-w20", "fd00::2")

    query = igmp(router, 0x11, "0.0.0.0", "224.0.0.1")
    router.send(query)
    listener.expect(query)
    wait_for(lambda: daemon.metric("troupe_multicast_router_ports") == 1)
    report = igmp(listener, 0x16, "239.0.0.1", "239.0.0.1")
    listener.send(report[:-1] + b"\7", report, igmp(listener, 0x16, "239.0.0.2", "239.0.0.2"))
    router.expect(report)
    wait_for(lambda: daemon.metric("troupe_multicast_joins_refused_total") == 1)
    assert report not in sender.wire.drain()
    assert daemon.metric("troupe_multicast_messages_total", kind="malformed") == 1
    assert table(daemon) == {(None, router.port), ("239.0.0.1", listener.port)}
    rows = [line.split()[:3] for line in daemon.appctl("mdb/show", "br0").splitlines()[1:]]
    assert rows == [["3", "0", "querier"], ["2", "0", "239.0.0.1"]]
    check(lab, sender, "239.0.0.1", [listener, router, tap])
    check(lab, sender, "239.0.0.2", [router, tap])
    flow = "in_port=p1,udp,dl_dst=01:00:5e:00:00:01,nw_dst=239.0.0.1"
    assert "listen to 239.0.0.1: 1" in daemon.appctl("ofproto/trace", "br0", flow)

    daemon.write_config({"bridge": [bridge("br0", *ports, mcast_snooping_aging_time="1m", **keys)]})
    daemon.cli("reload")
    daemon.appctl("time/warp", 60_000)
    wait_for(lambda: not table(daemon))
    assert groups(daemon) == 0
    check(lab, sender, "239.0.0.1", [tap])


def test_an_old_report_never_reaches_another_listener(lab):
    h1, h2, querier = lab.hosts(3)
    lab.br0(h1, h2, querier, mcast_snooping_enable=True)
    report = igmp(h1, 0x16, "239.1.1.1", "239.1.1.1")
    h1.send(report)

    # A Linux bridge queries without an address.
    querier.address = "0.0.0.0"
    querier.send(query := igmp(querier, 0x11, "0.0.0.0", "224.0.0.1"))
    h1.expect(query)
    second = igmp(h1, 0x16, "239.2.2.2", "239.2.2.2")
    wait_for(lambda: h1.send(second) or querier.wire.take(second, timeout=0.2), "a report at the querier")
    h1.send(probe := h1.probe())
    heard = h2.expect(lambda frame: frame in (report, second, probe))
    assert heard == [probe]


@pytest.mark.userspace_only
def test_a_group_follows_a_change_of_the_tree(lab):
    far = lab.namespace()
    lab.cables(far, "a1", "a2")
    (sender,), (listener,) = lab.hosts(1), lab.hosts(1, at=far)
    edge = {"stp_admin_edge": True}
    daemon = lab.br0(port(sender, **edge), "a1", "a2", rstp_enable=True, mcast_snooping_enable=True)

    def far_bridge(cost):
        ports = port(listener, **edge), port("a1", stp_path_cost=cost), port("a2", stp_path_cost=20)
        return bridge("br0", *ports, rstp_enable=True, stp_priority=61440)

    def arrives():
        datagram = frames.udp(UDP_PORT, UDP_PORT, sender.probe()[14:])
        sender.send(frame := to_group(sender, "239.1.1.1", frames.UDP, datagram))
        return listener.wire.take(frame, timeout=0.2)

    other = lab.troupe(far_bridge(10), at=far)
    report = igmp(listener, 0x16, "239.1.1.1", "239.1.1.1")
    wait_for(lambda: listener.send(report) or table(daemon) == {("239.1.1.1", "a1")}, "the listener")
    wait_for(arrives, "the stream")
    other.write_config({"bridge": [far_bridge(30)]})
    other.cli("reload")
    wait_for(arrives, "the stream on the other link")
