"""SLB around changes, against a Linux bridge."""

from bond_site import Site, Stream, is_learning_packet, new_station

from lab import frames, wait_for

QUICK = {"mode": "balance-slb", "rebalance_interval": "300ms", "rebalance_min_gap_bps": 100_000}


def started(lab, members=2, **keys):
    site = Site(lab, members).with_linux_bridge().start(**keys)
    site.wait_enabled(*site.members)
    return site


def distinct_stations(site, count):
    """No two share a bucket, so that they can be spread evenly."""
    stations = {}
    while len(stations) < count:
        station = new_station()
        stations[site.bucket(station)] = station
    return list(stations.values())


def outward(site, stations, size=60):
    return Stream(site.guest, [(station, site.remote.mac) for station in stations], size)


def test_failover_rewrites_the_lost_members_flows_and_teaches_every_station(lab):
    site = started(lab, 3, mode="balance-slb", rebalance_interval="0s")
    site.introduce()
    on_lost, on_kept, tagged = site.station_on("m2"), site.station_on("m3"), site.station_on("m2", 20)
    lab.check_delivery(site.guest, frames.probe(tagged, vlan=20), [site.neighbour, site.remote])

    def flow_of(station):
        flows = site.cached_flows("in_port(p1)", f"src={station}")
        assert len(flows) == 1, flows
        return flows[0]

    with outward(site, [on_lost, on_kept]):
        wait_for(lambda: flow_of(on_lost).endswith("m2") and flow_of(on_kept).endswith("m3"))
    site.sources_by_member(is_learning_packet)
    site.set_carrier("m2", up=False)

    # No frame is sent meanwhile, so the flow was rewritten where it stood.
    wait_for(lambda: flow_of(on_lost).endswith(("m1", "m3")))
    assert flow_of(on_kept).endswith("m3")
    taught = site.remote.expect(is_learning_packet, 3)
    assert {frames.src_of(each): frames.vlan_of(each) for each in taught} == {
        on_lost: None,
        on_kept: None,
        tagged: 20,
    }
    sources = site.sources_by_member(is_learning_packet)
    assert on_lost in sources[flow_of(on_lost)[-2:]] and on_kept in sources["m3"]
    site.wait_both_ways(on_lost, on_kept)
    assert {site.port_of(station) for station in (on_lost, on_kept, tagged)} == {"p1"}
    assert site.daemon.metric("troupe_bond_failovers_total") == 1


def test_the_rebalancer_evens_cached_load_teaches_what_it_moves_and_stops(lab):
    site = started(lab, **QUICK)
    stations = distinct_stations(site, 4)
    for station in stations:
        site.command("migrate", site.bucket(station), "m1")
    site.introduce(*stations)
    moves = site.daemon.metric("troupe_bond_bucket_moves_total")

    with outward(site, stations, 1400) as stream:
        wait_for(lambda: site.daemon.metric("troupe_bond_bucket_moves_total") == moves + 2)
        moved = {frames.src_of(each) for each in site.far_ends["m2"].expect(is_learning_packet, 2)}
        stream.run_for(600)
    assert site.sources_by_member(set(stream.sent[-40:]).__contains__) == {
        "m1": set(stations) - moved,
        "m2": moved,
    }
    stream.assert_none_lost(site.remote)
    metrics = site.daemon.metrics()
    assert metrics("troupe_bond_bucket_moves_total") == moves + 2
    light, heavy = sorted(load for _, load in metrics.series("troupe_bond_member_load_bytes_per_second"))
    assert 0 < light <= heavy < 1.5 * light


def test_twenty_flaps_under_load_leave_the_counters_sane_and_both_members_used(lab):
    site = started(lab, mode="balance-slb")
    stations = distinct_stations(site, 8)
    site.introduce(*stations)
    with outward(site, stations, 1000) as stream:
        for flapping, steady in [("m1", "m2"), ("m2", "m1")] * 10:
            site.set_carrier(flapping, up=False)
            site.wait_enabled(steady)
            site.set_carrier(flapping, up=True)
            site.wait_enabled("m1", "m2")
            stream.run_for(16)
    site.wait_both_ways(*stations)
    site.wait_spread(stations, ["m1", "m2"])

    metrics = site.daemon.metrics()
    assert metrics("troupe_bond_failovers_total") == 20
    assert [value for _, value in metrics.series("troupe_bond_member_disables_total")] == [10, 10]
    assert metrics("troupe_bond_member_buckets") == 256
    assert metrics("troupe_bond_member_load_bytes_per_second") < 8 * 1000 * 100
    assert {site.port_of(station) for station in stations} == {"p1"}
    assert not set(site.guest.wire.drain()) & set(stream.sent)


def test_changes_of_mode_members_and_basis_under_traffic_recover_unaided(lab):
    site = Site(lab, 3).with_linux_bridge().start(members=["m1", "m2"], **QUICK)
    site.wait_enabled("m1", "m2")
    stations, silent = distinct_stations(site, 12), [new_station() for _ in range(8)]
    site.introduce(*stations, *silent)
    steps = [
        ({"members": ["m1", "m2", "m3"], **QUICK}, ["m1", "m2", "m3"]),
        ({"members": ["m2", "m3"], **QUICK}, ["m2", "m3"]),
        ({"members": ["m2", "m3"], "hash_basis": 77, **QUICK}, ["m2", "m3"]),
        ({"members": ["m2", "m3"], "mode": "active-backup", "primary": "m3"}, ["m3"]),
        ({"members": ["m1", "m2"], **QUICK}, ["m1", "m2"]),
    ]
    with outward(site, stations, 600):
        for keys, senders in steps:
            site.reconfigure(**keys)
            site.wait_both_ways(*silent, *stations)
            site.wait_spread(stations, senders)


def test_drop_duplicates_takes_one_copy_and_loses_nothing_across_moves(lab):
    site = started(lab, 3, drop_duplicates=True, downdelay="1h", **QUICK)
    stations = distinct_stations(site, 4)

    def flooded_frames_arrive_once():
        """Sent down each cable, as by a switch that has not learned the station."""
        probes = [site.remote.probe(station) for station in stations]
        expected = site.daemon.drops("bond_duplicate") + 2 * len(probes)
        for end in site.far_ends.values():
            end.send(*probes)
        wait_for(lambda: site.daemon.drops("bond_duplicate") >= expected, timeout=1)
        return sorted(filter(probes.__contains__, site.guest.wire.drain())) == sorted(probes)

    lab.check_delivery(site.remote, site.remote.probe(new_station()), [site.guest, site.neighbour])
    for station in stations:
        site.command("migrate", site.bucket(station), "m1")
    site.introduce(*stations)
    for _ in range(3):
        wait_for(flooded_frames_arrive_once)

    moves = site.daemon.metric("troupe_bond_bucket_moves_total")
    inward = [(site.remote.mac, station) for station in stations]
    with Stream(site.remote, inward) as stream, outward(site, stations, 1400):
        wait_for(lambda: site.daemon.metric("troupe_bond_bucket_moves_total") >= moves + 2)
        for member in site.members:
            site.command("disable-member", member)
            stream.run_for(40)
            site.command("enable-member", member)
            stream.run_for(40)
    stream.assert_none_lost(site.guest)
    wait_for(flooded_frames_arrive_once)

    # The switch floods once it has lost a link, while the downdelay keeps buckets on that member.
    for station in stations:
        site.command("migrate", site.bucket(station), "m1")
    wait_for(flooded_frames_arrive_once)
    site.set_carrier("m1", up=False)
    wait_for(lambda: site.members_with("bond_member_carrier") == ["m2", "m3"])
    site.command("set-active-member", "m2")
    with Stream(site.remote, inward) as stream:
        stream.run_for(40)
        site.command("disable-member", "m1")
        stream.run_for(100)
    stream.assert_none_lost(site.guest)
