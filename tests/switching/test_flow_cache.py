"""Admission, wildcards, revalidation and expiry of cached flows."""

import pytest
from switching_steps import introduce, relay, until_cached

from lab import bridge, frames, require, wait_for

INSTALLS = "troupe_flow_installs_total"


def test_a_flow_is_cached_on_its_second_packet_and_once(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    introduce(lab, daemon, h1, h2)

    relay(h1, h2, [h1.probe(frames.mac(1000 + n)) for n in range(1000)])
    wait_for(lambda: daemon.metric("troupe_admission_total") == 1000)
    # Only the filter's false positives, which it keeps under 1%.
    assert daemon.metric("troupe_admission_total", decision="admitted") < 10
    wait_for(lambda: daemon.metric(INSTALLS) == daemon.metric("troupe_admission_total", decision="admitted"))

    before = daemon.metric(INSTALLS)
    relay(h1, h2, [h1.probe(h2)] * 2)
    wait_for(lambda: daemon.metric(INSTALLS) == before + 1)
    # In a burst, many frames miss before the flow is in.
    relay(h2, h1, [h2.probe(h1)] * 200)
    until_cached(daemon, h2, h2.probe(h1), h1)
    metrics = daemon.metrics()
    assert metrics(INSTALLS) == metrics("troupe_flow_setup_seconds_count") == before + 2


def test_ten_thousand_udp_ports_share_a_flow_and_upcalls_stop(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    introduce(lab, daemon, h1, h2)
    # Addressed to no stack, which would answer with ICMP errors.
    h2.address = "10.0.0.200"
    scan = [h1.udp_frame(h2, 1024 + n, 60_000 - n) for n in range(10_000)]

    relay(h1, h2, scan[:100])
    wait_for(lambda: daemon.metric("troupe_datapath_flows") >= 1)
    upcalls = daemon.metric("troupe_upcalls_total")
    relay(h1, h2, scan[100:])
    metrics = daemon.metrics()
    assert metrics("troupe_upcalls_total") == upcalls
    assert metrics("troupe_upcalls_lost_total") == 0
    assert [metrics(name) for name in (INSTALLS, "troupe_datapath_flows", "troupe_datapath_masks")] == [1] * 3
    [flow] = daemon.flows()
    assert flow["packets"] >= 9900


@pytest.mark.kernel_only
def test_ovs_dpctl_shows_our_wildcarded_flow(lab):
    require("ovs-dpctl")
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    introduce(lab, daemon, h1, h2)
    h2.address = "10.0.0.200"
    until_cached(daemon, h1, h1.udp_frame(h2, 1234, 5678), h2)
    name = daemon.json("show")["datapath"]["name"]
    [flow] = lab.switch.run("ovs-dpctl", "--names", "dump-flows", f"system@{name}").stdout.splitlines()
    assert "in_port(p1)" in flow and f"eth(src={h1.mac},dst={h2.mac})" in flow
    assert flow.endswith("actions:p2")
    assert "udp(" not in flow and "10.0.0." not in flow


def test_a_move_revalidates_only_the_flows_that_depend_on_it(lab):
    h1, h2, h3 = lab.hosts(3)
    daemon = lab.troupe(bridge("br0", h1, h2, h3), daemon={"bloom_admission": False, "max_idle": "1h"})
    introduce(lab, daemon, h1, h2)
    unrelated = [h1.probe(frames.mac(1000 + n)) for n in range(200)]
    relay(h1, h2, [*unrelated, h1.probe(h2)])
    wait_for(lambda: daemon.metric("troupe_datapath_flows") == 201, "a flow for each first packet")
    lab.drain_probes()
    before = daemon.metrics()

    relay(h3, h1, [h2.probe(h1)])
    relay(h1, h3, [h1.probe(h2)])
    relay(h1, h2, unrelated)
    after = daemon.metrics()
    assert 1 <= after("troupe_flow_revalidations_total") - before("troupe_flow_revalidations_total") <= 2
    assert after("troupe_datapath_hits_total") - before("troupe_datapath_hits_total") >= 200


def test_the_flow_limit_holds_and_idle_flows_expire(lab):
    h1, h2 = lab.hosts(2)
    limits = {"bloom_admission": False, "flow_limit": 20, "max_idle": "1m"}
    daemon = lab.troupe(bridge("br0", h1, h2), daemon=limits)
    introduce(lab, daemon, h1)
    relay(h1, h2, [h1.probe(frames.mac(1000 + n)) for n in range(200)])
    refused = "troupe_flow_install_refusals_total"
    wait_for(lambda: daemon.metric(refused, reason="flow_limit") + daemon.metric(INSTALLS) == 200)
    assert daemon.metric(INSTALLS) >= 20 >= daemon.metric("troupe_datapath_flows")

    daemon.appctl("time/warp", 70_000, 10_000)
    wait_for(lambda: daemon.metric("troupe_datapath_flows") == 0, "idle flows to expire")
    assert daemon.metric("troupe_flow_removals_total", reason="idle") >= 1
    # An expired flow's counts are kept, and its room is free again.
    assert daemon.metric("troupe_interface_receive_packets_total", interface="p1") == 201
    until_cached(daemon, h1, h1.probe(), h2)
