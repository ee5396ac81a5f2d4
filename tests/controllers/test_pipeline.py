"""Rules, groups and meters against real frames, cached ones included."""

import time
from dataclasses import dataclass

import pytest
from ofpeer import Peer, manage

from lab import Daemon, Host, frames, port, tcp_transfer, wait_for

MPLS, PBB = 0x8847, 0x88E7


@dataclass
class Switch:
    daemon: Daemon
    peer: Peer
    hosts: list[Host]

    def apply(self, *messages):
        assert self.peer.errors(*messages) == []

    def add(self, *rules):
        self.daemon.ofctl("add-flows", "-", input="\n".join(rules))

    def group(self, number, kind, *buckets):
        self.apply(self.peer.build("GroupMod", self.peer.ofp.OFPGC_ADD, kind, number, list(buckets)))

    def bucket(self, *actions, **keys):
        return self.peer.make.OFPBucket(actions=list(actions), **keys)

    def counts(self):
        """The packets and bytes of each rule, by priority."""
        rules = self.peer.entries("FlowStatsRequest")
        return {rule.priority: (rule.packet_count, rule.byte_count) for rule in rules}

    def cache(self, frame, receiver):
        """Sends the frame from the first host until the datapath forwards it. Returns how many it sent."""
        sent = 0

        def skips_the_handlers():
            nonlocal sent
            before = self.daemon.metric("troupe_upcalls_total")
            self.hosts[0].send(frame)
            receiver.expect(lambda got: got[-18:] == frame[-18:])
            sent += 1
            return self.daemon.metric("troupe_upcalls_total") == before

        wait_for(skips_the_handlers, "a cached flow")
        return sent


@pytest.fixture(scope="module")
def shared(module_lab):
    hosts = module_lab.hosts(3)
    ports = [port(host, ofport=number) for number, host in enumerate(hosts, start=1)]
    daemon = module_lab.br0(*ports, fail_mode="secure")
    peer = manage(module_lab, daemon)
    # A management client hears of removals only once it has asked for packet-ins.
    peer.send(peer.build("SetConfig", 0, 128))
    return Switch(daemon, peer, hosts)


@pytest.fixture
def switch(shared, module_lab):
    peer, ofp = shared.peer, shared.peer.ofp
    anywhere = {"table_id": ofp.OFPTT_ALL, "out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
    shared.apply(
        peer.build("FlowMod", command=ofp.OFPFC_DELETE, **anywhere),
        peer.build("GroupMod", ofp.OFPGC_DELETE, group_id=ofp.OFPG_ALL),
    )
    module_lab.drain_probes()
    return shared


def datagram(switch, src_port=1000):
    """For a station that is not there, so that no host answers."""
    packet = frames.ipv4("10.1.0.1", "10.1.0.2", frames.UDP, frames.udp(src_port, 9, bytes(18)))
    return frames.ethernet(switch.hosts[0].mac, frames.mac(999), frames.IPV4, packet)


def test_cached_flows_obey_a_barrier(switch, module_lab):
    (h1, h2, h3), peer = switch.hosts, switch.peer
    switch.apply(peer.flow(peer.output(2), priority=0))
    switch.cache(h1.probe(h2), h2)
    for turn in range(1, 21):
        number, receiver = (3, h3) if turn % 2 else (2, h2)
        # By turns a new rule above the old one, and the same rule with other actions.
        switch.apply(peer.flow(peer.output(number), priority=turn // 2, match={"in_port": 1}))
        frame = h1.probe(h2)
        h1.send(frame, frame, frame)
        receiver.expect(frame, 3)
    switch.apply(peer.build("PortMod", 2, peer.entries("PortDescStatsRequest")[1].hw_addr, 32, 32))
    module_lab.check_delivery(h1, h1.probe(h2), [])
    switch.apply(peer.build("PortMod", 2, peer.entries("PortDescStatsRequest")[1].hw_addr, 0, 32))
    module_lab.check_delivery(h1, h1.probe(h2), [h2])


def test_counters_are_exact_through_modify_reset_and_removal(switch):
    (h1, h2, _), peer, ofp = switch.hosts, switch.peer, switch.peer.ofp
    frame = h1.probe(h2, size=100)

    def send(count):
        h1.send(*[frame] * count)
        h2.expect(frame, count)

    def rule(priority, **keys):
        return peer.flow(peer.output(2), priority=priority, match={"in_port": 1}, **keys)

    switch.apply(rule(1))
    sent = switch.cache(frame, h2)
    send(50)
    assert switch.counts() == {1: (sent + 50, 100 * (sent + 50))}
    # The cached flow's actions stay the same, but its traffic is now another rule's.
    send(7)
    switch.apply(rule(2, flags=ofp.OFPFF_SEND_FLOW_REM))
    send(11)
    switch.apply(rule(2, command=ofp.OFPFC_MODIFY_STRICT))
    assert switch.counts() == {1: (sent + 57, 100 * (sent + 57)), 2: (11, 1100)}
    send(5)
    switch.apply(rule(2, command=ofp.OFPFC_MODIFY_STRICT, flags=ofp.OFPFF_RESET_COUNTS))
    send(13)
    peer.send(rule(2, command=ofp.OFPFC_DELETE_STRICT, out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY))
    removed = peer.expect("FlowRemoved")
    assert (removed.reason, removed.packet_count, removed.byte_count) == (ofp.OFPRR_DELETE, 13, 1300)


def test_cached_traffic_puts_off_an_idle_timeout_but_not_a_hard_one(switch):
    (h1, h2, _), peer, ofp = switch.hosts, switch.peer, switch.peer.ofp
    told = {"flags": ofp.OFPFF_SEND_FLOW_REM, "idle_timeout": 2}
    switch.apply(
        peer.flow(peer.output(2), match={"in_port": 1}, priority=1, hard_timeout=4, **told),
        peer.flow(peer.output(1), match={"in_port": 3}, priority=2, **told),
    )
    for _ in range(9):
        h1.send(h1.probe(h2))
        switch.daemon.appctl("time/warp", 500)
    removals = [peer.expect("FlowRemoved") for _ in range(2)]
    fates = {each.priority: (each.reason, each.duration_sec >= 6 - 2 * each.priority) for each in removals}
    assert fates == {1: (ofp.OFPRR_HARD_TIMEOUT, True), 2: (ofp.OFPRR_IDLE_TIMEOUT, True)}
    assert switch.counts() == {}


def test_all_and_failover_groups(switch, module_lab):
    (h1, h2, h3), peer, make = switch.hosts, switch.peer, switch.peer.make
    tag = make.OFPActionPushVlan(frames.DOT1Q), make.OFPActionSetField(vlan_vid=0x1007)
    switch.group(1, peer.ofp.OFPGT_ALL, switch.bucket(*tag, peer.output(2)), switch.bucket(peer.output(3)))
    switch.group(2, peer.ofp.OFPGT_FF, *(switch.bucket(peer.output(n), watch_port=n) for n in (2, 3)))
    switch.apply(peer.flow(make.OFPActionGroup(1), match={"in_port": 1}))
    frame = h1.probe(h2)
    sent = switch.cache(frame, h3)
    h2.expect(frames.tagged(frame, 7), sent)
    [group] = peer.entries("GroupStatsRequest", 0, 1)
    assert [group.packet_count] + [each.packet_count for each in group.bucket_stats] == [sent] * 3

    switch.apply(peer.flow(make.OFPActionGroup(2), match={"in_port": 1}))
    switch.cache(frame, h2)
    for is_up, receiver in (False, h3), (True, h2):
        h2.set_link("eth0", up=is_up)
        probe = h1.probe(h2)
        wait_for(lambda p=probe, to=receiver: h1.send(p) or to.wire.take(p, timeout=0.1), "the other bucket")


def test_a_select_group_spreads_connections_over_a_few_flows(switch):
    (h1, h2, h3), peer = switch.hosts, switch.peer
    buckets = [switch.bucket(peer.output(n), weight=weight) for n, weight in ((2, 1), (3, 3))]
    switch.group(1, peer.ofp.OFPGT_SELECT, *buckets)
    switch.apply(peer.flow(peer.make.OFPActionGroup(1), match={"in_port": 1}))
    connections = [datagram(switch, 2000 + n) for n in range(200)]

    def shares():
        got = {h2: set(), h3: set()}
        for start in range(0, 200, 50):
            h1.send(*connections[start : start + 50])

            def all_came(count=start + 50):
                for host, frames_so_far in got.items():
                    frames_so_far.update(set(host.wire.drain()) & set(connections))
                return len(got[h2]) + len(got[h3]) == count

            wait_for(all_came)
        return got

    first = shares()
    assert 20 < len(first[h2]) < 80 and shares() == first
    assert switch.counts()[peer.ofp.OFP_DEFAULT_PRIORITY][0] == 400
    assert 2 <= len([flow for flow in switch.daemon.flows() if "0x0800" in flow["key"]]) <= 5


def test_a_meter_passes_its_burst_and_counts_the_rest(switch):
    (h1, h2, _), peer, ofp = switch.hosts, switch.peer, switch.peer.ofp
    flags = ofp.OFPMF_PKTPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
    switch.apply(peer.build("MeterMod", ofp.OFPMC_ADD, flags, 1, [peer.make.OFPMeterBandDrop(1, 10)]))
    switch.add("in_port=1,actions=meter:1,output:2")
    frame, start = h1.probe(h2), time.monotonic()
    h1.send(*[frame] * 60)

    def statistics():
        [meter] = peer.entries("MeterStatsRequest", 0, 1)
        return meter.packet_in_count == 60 and meter

    dropped = wait_for(statistics).band_stats[0].packet_band_count
    assert 10 <= 60 - dropped <= 11 + time.monotonic() - start
    h2.expect(frame, 60 - dropped)
    assert switch.daemon.drops("meter") == dropped and frame not in h2.wire.drain()


def test_headers_beneath_a_label_or_a_backbone_tag_are_matched_and_changed(switch):
    (h1, h2, _), peer, make = switch.hosts, switch.peer, switch.peer.make
    inner = datagram(switch)
    labelled = inner[:12] + MPLS.to_bytes(2) + (5 << 12 | 0x140).to_bytes(4) + inner[14:]
    backbone = inner[:12] + PBB.to_bytes(2) + (77).to_bytes(4) + inner
    for match, pop in (
        ({"eth_type": MPLS}, make.OFPActionPopMpls(frames.IPV4)),
        ({"eth_type": PBB, "pbb_isid": 77}, make.OFPActionPopPbb()),
    ):
        request = peer.flow(pop, match=match)
        request.instructions.append(make.OFPInstructionGotoTable(1))
        switch.apply(request)
    switch.add("table=1,udp,udp_src=1000,actions=set_field:1001->udp_src,output:2")
    before = switch.daemon.metric("troupe_slow_path_packets_total")
    h1.send(*[labelled, backbone] * 5)
    h2.expect(datagram(switch, 1001), 10)
    assert switch.daemon.metric("troupe_slow_path_packets_total") == before + 10


def test_tcp_survives_rewriting_in_both_directions(switch):
    h1, h2, _ = switch.hosts
    there = "set_field:10.0.0.77->ip_src,dec_ttl,push_vlan:0x8100,push_mpls:0x8847,resubmit(,1)"
    switch.add(
        f"in_port=1,ip,actions={there}",
        "table=1,mpls,vlan_tci=0x1000/0x1000,actions=pop_mpls:0x0800,pop_vlan,output:2",
        f"in_port=2,ip,actions=set_field:{h1.address}->ip_dst,output:1",
        "arp,actions=flood",
    )
    h2.ip(f"neighbour replace 10.0.0.77 lladdr {h1.mac} dev eth0")
    tcp_transfer(h1, h2)


def test_a_rule_on_one_port_leaves_other_connections_one_flow(switch):
    h1, h2, _ = switch.hosts
    switch.add("priority=9,tcp,tcp_dst=22,actions=drop", "priority=1,in_port=1,actions=output:2")

    def segment(src_port, dst_port):
        packet = frames.ipv4("10.1.0.1", "10.1.0.2", frames.TCP, frames.tcp(src_port, dst_port, bytes(18)))
        return frames.ethernet(h1.mac, frames.mac(999), frames.IPV4, packet)

    switch.cache(segment(1, 40000), h2)
    before = switch.daemon.metric("troupe_upcalls_total", interface=h1.port)
    others = [segment(1024 + n, 33000 + 97 * n) for n in range(100)]
    h1.send(*others)
    h2.expect(others.__contains__, len(others))
    assert switch.daemon.metric("troupe_upcalls_total", interface=h1.port) == before
    h1.send(segment(1, 22))
    wait_for(lambda: switch.counts()[9][0] == 1)
    assert segment(1, 22) not in h2.wire.drain()


def test_a_loop_of_resubmits_drops_the_frame_and_says_so(switch, module_lab):
    h1, h2, _ = switch.hosts
    switch.add("in_port=1,actions=output:2,resubmit(,0)")
    module_lab.check_delivery(h1, h1.probe(h2), [])
    wait_for(lambda: switch.daemon.drops("translation_limit") >= 1)
