"""sFlow, NetFlow and IPFIX, as other people's collectors read them."""

from collections import Counter

import pytest
from collectors import Nfcapd, Recorder, dissect, having, value

from lab import bridge, frames, port, require, wait_for

LOCAL = ["127.0.0.1"]


def carry(sender, receiver, frame, count):
    """In bursts that no queue drops."""
    for start in range(0, count, 20):
        burst = min(20, count - start)
        sender.send(*[frame] * burst)
        receiver.expect(lambda arrived: arrived.endswith(frames.untagged(frame)[12:]), burst)


def carry_until_cached(daemon, sender, receiver, frame):
    """Returns how many it sent, of which 20 or more met a cached flow."""
    hits, sent = daemon.metric("troupe_datapath_hits_total"), 0
    while daemon.metric("troupe_datapath_hits_total") < hits + 20:
        assert sent < 2000, "the flow is not cached"
        carry(sender, receiver, frame, 20)
        sent += 20
    return sent


def foreign_udp(sender, receiver, src_port, size=100):
    """To an address that no host has, so that none answers."""
    packet = frames.ipv4(sender.address, "10.9.9.9", frames.UDP, frames.udp(src_port, 9, bytes(size - 28)))
    return frames.ethernet(sender.mac, receiver.mac, frames.IPV4, packet)


def introduce(daemon, *hosts):
    for host in hosts:
        host.send(host.probe())
    wait_for(lambda: len(daemon.fdb()) == len(hosts))


def reload(daemon, *bridges):
    daemon.write_config({"bridge": list(bridges)})
    daemon.cli("reload")


def test_nfcapd_counts_every_frame_through_reloads_and_a_stop(lab):
    require("nfcapd", "nfdump")
    h1, h2 = lab.hosts(2)
    ports = port(h1, ofport=11), port(h2, ofport=12)
    netflow, ipfix = Nfcapd(lab, 2055), Nfcapd(lab, 4739)
    daemon = lab.br0(*ports)
    introduce(daemon, h1, h2)
    wait_for(lambda: netflow.is_waiting() and ipfix.is_waiting())
    # This leaves a flow in the cache that tells no connections apart.
    carry_until_cached(daemon, h1, h2, foreign_udp(h1, h2, 1))
    assert "flow-export" not in daemon.process.thread_names()

    exports = {
        "netflow": {"targets": LOCAL, "cache_max_flows": 2},
        "ipfix": {"targets": LOCAL, "sampling": 1, "cache_active_timeout": "1s"},
    }
    reload(daemon, bridge("br0", *ports, **exports))
    assert "flow-export" in daemon.process.thread_names()
    sent = Counter({n: carry_until_cached(daemon, h1, h2, foreign_udp(h1, h2, n)) for n in (1, 2, 3)})
    assert (
        "netflow counts the frame" in daemon.cli("trace", "in_port=p1", foreign_udp(h1, h2, 7).hex()).stdout
    )
    wait_for(lambda: daemon.metric("troupe_export_cache_overflows_total", protocol="netflow"))
    assert daemon.metric("troupe_export_cached_flows", protocol="netflow") == 2

    # Revalidation, a select group's second pass and new settings neither lose nor repeat a frame.
    daemon.ofctl("add-group", "group_id=1,type=select,bucket=output:12,bucket=output:12")
    daemon.ofctl("add-flow", "priority=9,udp,tp_src=2,actions=group:1")
    exports["netflow"]["engine_id"] = 5
    reload(daemon, bridge("br0", *ports, **exports))
    sent[2] += carry_until_cached(daemon, h1, h2, foreign_udp(h1, h2, 2))

    reload(daemon, bridge("br0", *ports, netflow=exports["netflow"]))
    assert [each["protocol"] for each in daemon.json("export")["exports"]] == ["netflow"]
    later = Counter({3: carry_until_cached(daemon, h1, h2, foreign_udp(h1, h2, 3))})
    daemon.stop()

    ifindexes = [lab.switch.link(host.port)["ifindex"] for host in (h1, h2)]
    for collector, expected, numbers in (netflow, sent + later, [11, 12]), (ipfix, sent, ifindexes):
        wait_for(collector.is_waiting)
        packets, octets = Counter(), Counter()
        for flow in collector.flows():
            assert (flow["src4_addr"], flow["dst4_addr"], flow["dst_port"]) == (h1.address, "10.9.9.9", 9)
            assert [flow["input_snmp"], flow["output_snmp"]] == numbers
            packets[flow["src_port"]] += flow["in_packets"]
            octets[flow["src_port"]] += flow["in_bytes"]
        assert packets == expected
        assert octets == {source: 100 * count for source, count in expected.items()}


# It overruns its share of time in the emulated guest.
@pytest.mark.userspace_only
def test_tshark_reads_samples_from_both_sides_of_a_patch(lab):
    require("tshark")
    h1, h2, h3 = lab.hosts(3)
    sflow, ipfix = Recorder(lab, 6343), Recorder(lab, 4739)
    daemon = lab.troupe(
        bridge(
            "br0",
            h1,
            h2,
            port("to1", type="patch", peer="to0"),
            sflow={"targets": LOCAL, "sampling": 1, "polling": "1s", "header": 50, "agent": "192.0.2.1"},
        ),
        bridge(
            "br1",
            port(h3, tag=7),
            port("to0", type="patch", peer="to1"),
            ipfix={"targets": LOCAL, "sampling": 4, "obs_domain_id": 33, "obs_point_id": 44},
        ),
    )
    introduce(daemon, h1, h2)
    unicast = foreign_udp(h1, h2, 1)
    sent = carry_until_cached(daemon, h1, h2, unicast)
    packet = frames.ipv6("2001:db8::1", "2001:db8::2", frames.UDP, frames.udp(5, 9, bytes(52)))
    carry(h2, h3, frames.ethernet(h2.mac, h3.mac, frames.IPV6, packet, vlan=7), 400)
    daemon.ofctl("add-flow", "priority=9,in_port=p1,actions=drop")
    h1.send(unicast)
    wait_for(lambda: daemon.drops("rule") == 1)

    def polls():
        return sum(b"\0\0\0\3to1\0" in each for each in sflow.datagrams())

    # The next one may have been taken already.
    before = polls()
    wait_for(lambda: polls() >= before + 2)
    assert daemon.metric("troupe_export_lost_packets_total") == 0
    daemon.stop()

    datagrams, p1, p2 = dissect(lab, sflow, ipfix), *(lab.switch.link(h.port)["ifindex"] for h in (h1, h2))
    headers = having("sflow_245.agent", datagrams)
    assert {each["sflow_245.agent"] for each in headers} == {"192.0.2.1"}
    assert [int(each["sflow_245.sequence_number"]) for each in headers] == list(range(1, len(headers) + 1))
    samples = having("sflow.flow_sample.input_interface", datagrams)
    assert len(samples) == 2 + sent + 400 + 1
    from_h1 = [each for each in samples if int(each["sflow.flow_sample.input_interface"]) == p1]
    exits = Counter(int(each["sflow.flow_sample.output_interface"], 0) for each in from_h1)
    flooded, dropped = 0x8000_0002, 0x4000_0100
    assert exits == {flooded: 1, p2: sent, dropped: 1}
    last = from_h1[-1]
    assert int(last["sflow.flow_sample.sequence_number"]) == sent + 2
    assert int(last["sflow.flow_sample.sample_pool"]) >= sent + 2
    assert bytes.fromhex(value("sflow_245.header", last).replace(":", "")).rstrip(b"\0") == unicast[
        :50
    ].rstrip(b"\0")
    assert int(value("sflow_245.header.frame_length", last)) == len(unicast) + 4
    counters = {int(each["sflow_245.ifindex"]): each for each in having("sflow_245.ifinpkt", datagrams)}
    totals = [int(counters[p1][f"sflow_245.{name}"]) for name in ("ifinpkt", "ifinoct", "ifindisc")]
    assert totals == [sent + 2, 60 + (sent + 1) * len(unicast), 1]
    assert int(counters[p1]["sflow_245.ifspeed"]) == 10**10

    assert {each["cflow.od_id"] for each in having("cflow.od_id", datagrams)} == {"33"}
    records = having("cflow.srcaddrv6", datagrams)
    names = "srcaddrv6", "srcport", "vlanid", "srcmac", "observation_point_id"
    described = {tuple(each[f"cflow.{name}"] for name in names) for each in records}
    assert described == {("2001:db8::1", "5", "7", h2.mac, "44")}
    estimate = sum(int(each["cflow.packets"]) for each in records)
    # Six standard deviations.
    assert abs(estimate - 400) < 210
    assert sum(int(each["cflow.octets"]) for each in records) == estimate * len(packet)


def test_dead_collectors_and_a_panic_cost_no_frame(lab):
    h1, h2 = lab.hosts(2)
    # Nobody listens at the first, and this namespace has no route to the second.
    targets = ["127.0.0.1", "192.0.2.1"]
    exports = {"sflow": {"targets": targets, "sampling": 1}, "ipfix": {"targets": targets, "sampling": 1}}
    lab.expects_panics = True
    daemon = lab.br0(h1, h2, **exports)
    frame = foreign_udp(h1, h2, 1)

    def has_both_errors():
        carry(h1, h2, frame, 20)
        for export in daemon.json("export")["exports"]:
            refused, unrouted = export["targets"]
            assert "refused" in str(refused["last_error"]) and "unreachable" in str(unrouted["last_error"])
            assert unrouted["datagrams"] == 0 < unrouted["errors"]
        return True

    wait_for(has_both_errors)
    assert "192.0.2.1:4739" in daemon.cli("export").stdout
    assert daemon.log.count("cannot reach") == 4

    daemon.make_panic("flow_export")
    wait_for(lambda: daemon.metric("troupe_actor_restarts_total", actor="flow_export") == 1)
    sflow, ipfix = Recorder(lab, 6343), Recorder(lab, 4739)
    carry(h1, h2, frame, 100)
    wait_for(lambda: any(frame[:42] in each for each in sflow.datagrams()))
    wait_for(lambda: any(frames.mac_bytes(h1.mac) in each for each in ipfix.datagrams()))
    assert int.from_bytes(ipfix.datagrams()[0][8:12]) > 0, "the sequence runs on"
    assert daemon.log.count("panicked at") == 1
