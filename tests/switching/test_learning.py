"""The MAC table: learning, moves, static entries, ageing and eviction."""

import time

from switching_steps import introduce, relay, until_cached

from lab import bridge, frames, wait_for


def test_learning_forwarding_and_moves(lab):
    h1, h2, h3 = lab.hosts(3)
    pinned = frames.mac(1000)
    daemon = lab.troupe(
        bridge("br0", h1, h2, h3, static_mac=[{"mac": pinned, "port": "p2"}]), actors={"upcall_handlers": 3}
    )

    lab.check_delivery(h1, h1.probe(h2), [h2, h3])
    wait_for(lambda: (h1.mac, 0) in daemon.fdb())
    introduce(lab, daemon, h2, h3)
    lab.check_delivery(h1, h1.probe(h2), [h2])
    lab.check_delivery(h2, h2.probe(), [h1, h3])
    lab.check_delivery(h2, h2.probe("01:00:5e:00:00:01"), [h1, h3])
    hairpins = daemon.drops("same_port", interface="p1")
    lab.check_delivery(h1, h1.probe(h1), [])
    wait_for(lambda: daemon.drops("same_port", interface="p1") > hairpins)

    # Neither a static address nor a group address is learned from.
    lab.check_delivery(h3, frames.probe(pinned), [h1, h2])
    lab.check_delivery(h3, frames.probe("01:00:5e:00:00:01"), [h1, h2])
    lab.check_delivery(h1, h1.probe(pinned), [h2])
    assert daemon.fdb() == {(h1.mac, 0): "p1", (h2.mac, 0): "p2", (h3.mac, 0): "p3", (pinned, 0): "p2"}

    # Once a moved host has been heard, the very next answer finds it, whatever was cached.
    for old, new in [(h2, h3), (h3, h2)] * 3:
        until_cached(daemon, old, h2.probe(h1), h1)
        until_cached(daemon, h1, h1.probe(h2), old)
        greeting = h2.probe(h1)
        new.send(greeting)
        h1.expect(greeting)
        lab.check_delivery(h1, h1.probe(h2), [new])
    assert daemon.metric("troupe_mac_events_total", event="moved") == 6


def test_a_flapping_address_is_named_but_not_for_every_move(lab):
    h1, h2, h3 = lab.hosts(3)
    daemon = lab.br0(h1, h2, h3)
    introduce(lab, daemon, h1, h3)
    started = time.monotonic()
    for host in [h2, h1] * 25:
        relay(host, h3, [h1.probe(h3)])
    assert daemon.metric("troupe_mac_events_total", event="moved") == 50
    warnings = [line for line in daemon.log.splitlines() if "flapping" in line]
    assert 1 <= len(warnings) <= 1 + (time.monotonic() - started) // 10
    assert all(word in warnings[0] for word in (h1.mac, '"p1"', '"p2"'))


def test_bridges_are_separate_and_each_decides_on_reserved_addresses(lab):
    h1, h2, h3, h4 = lab.hosts(4)
    daemon = lab.troupe(bridge("br0", h1, h2), bridge("br1", h3, h4, forward_bpdu=True))
    lab.check_delivery(h1, h1.probe(), [h2])
    lab.check_delivery(h3, h1.probe(), [h4])
    wait_for(lambda: (daemon.fdb("br0"), daemon.fdb("br1")) == ({(h1.mac, 0): "p1"}, {(h1.mac, 0): "p3"}))

    # An ordinary neighbour of the reserved block must not leave a flow that covers the block.
    until_cached(daemon, h1, h1.probe("01:80:c2:00:00:10"), h2)
    reserved = ["01:80:c2:00:00:00", "01:80:c2:00:00:02", "01:80:c2:00:00:0e", "01:00:0c:cc:cc:cc"] * 3
    for address in reserved:
        lab.check_delivery(h1, h1.probe(address), [])
        lab.check_delivery(h3, h3.probe(address), [h4])
    wait_for(lambda: daemon.drops("reserved_multicast", interface="p1") == len(reserved))


def test_only_silent_hosts_age_out(lab):
    busy, silent, listener = lab.hosts(3)
    static = [{"mac": listener.mac, "port": listener.port}]
    daemon = lab.br0(busy, silent, listener, mac_aging="3s", static_mac=static)
    introduce(lab, daemon, busy)
    heartbeat = busy.probe(listener)
    until_cached(daemon, busy, heartbeat, listener)
    introduce(lab, daemon, silent)
    daemon.appctl("time/stop")
    upcalls = daemon.metric("troupe_upcalls_total", interface=busy.port)

    for _ in range(5):
        relay(busy, listener, [heartbeat])
        daemon.appctl("time/warp", 1000)
    wait_for(lambda: (silent.mac, 0) not in daemon.fdb())
    metrics = daemon.metrics()
    assert metrics("troupe_mac_events_total", event="expired") == 1
    assert metrics("troupe_upcalls_total", interface=busy.port) == upcalls
    lab.check_delivery(listener, listener.probe(busy), [busy])
    lab.check_delivery(listener, listener.probe(silent), [busy, silent])
    daemon.appctl("time/warp", 6000, 1000)
    wait_for(lambda: daemon.fdb() == {(listener.mac, 0): listener.port}, "the busy host to age once silent")


def test_a_full_table_evicts_from_the_port_that_fills_it(lab):
    quiet, noisy, other = lab.hosts(3)
    daemon = lab.br0(quiet, noisy, other, mac_table_size=20)
    introduce(lab, daemon, quiet, other)
    relay(noisy, quiet, [frames.probe(frames.mac(1000 + n), quiet.mac) for n in range(300)])
    wait_for(lambda: daemon.metric("troupe_mac_events_total", event="evicted") == 302 - 20)
    newcomer = frames.mac(5000)
    relay(other, quiet, [frames.probe(newcomer, quiet.mac)])
    table = wait_for(lambda: (newcomer, 0) in (table := daemon.fdb()) and table)
    assert sorted(table.values()) == ["p1"] + ["p2"] * 17 + ["p3"] * 2
    assert daemon.metric("troupe_mac_entries", bridge="br0") == 20
