"""Single messages, good and bad, as os-ken writes and reads them."""

import random
import struct

import pytest
from ofpeer import V10, V13, V14, Peer, connect_to, manage, name_of, raw

from lab import port

pytestmark = pytest.mark.userspace_only


@pytest.fixture(scope="module")
def shared(module_lab):
    h1, h2 = module_lab.hosts(2)
    keys = {"fail_mode": "secure", "controllers": ["ptcp:"]}
    return module_lab.br0(port(h1, ofport=1), port(h2, ofport=2), **keys), h1, h2


@pytest.fixture
def connect(module_lab, shared):
    """Makes controllers that last for one test, on empty tables."""
    shared[0].ofctl("del-flows")
    peers = []
    yield lambda *arguments, **keys: peers.append(connect_to(module_lab, *arguments, **keys)) or peers[-1]
    for peer in peers:
        peer.close()


def bitmap(*versions):
    return struct.pack("!HHI", 1, 8, sum(1 << version for version in versions))


@pytest.mark.parametrize(
    ("hello", "agreed"),
    [
        (raw(6, 0), V14),
        (raw(6, 0, bitmap(1, 4, 6)), V13),
        (raw(3, 0, struct.pack("!HHB3x", 9, 5, 0) + bitmap(1, 3)), V10),
        (raw(3, 0), None),
        (raw(6, 0, bitmap(2, 6)), None),
        (raw(4, 5), None),
    ],
)
def test_version_negotiation(connect, hello, agreed):
    peer = connect(greets=False)
    assert peer.hello == raw(V14, 0, bitmap(V10, V13, V14), xid=0)
    peer.send(hello, raw(agreed or V13, 2, b"ping"))
    answer = peer.read_raw()
    if agreed:
        assert answer == raw(agreed, 3, b"ping")
    else:
        assert (answer[1], answer[8:12]) == (1, bytes(4))
        peer.wait_closed()


def with_match(peer, *entries):
    """A flow-mod with these OXM entries, which os-ken would put right."""
    fields = bytes.fromhex("".join(entries))
    match = struct.pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)
    return raw(peer.version, 14, peer.encode(peer.flow())[8:48] + match)


@pytest.mark.parametrize("version", [V13, V14])
def test_bad_requests_draw_the_specified_errors(connect, version):
    peer = connect(version)
    make, build, flow = peer.make, peer.build, peer.flow
    frame, bucket = bytes(60), make.OFPBucket(actions=[peer.output(1)])
    cases = [
        (raw(V10, 5), "BAD_REQUEST", "BRC_BAD_VERSION"),
        (raw(version, 99), "BAD_REQUEST", "BRC_BAD_TYPE"),
        (raw(version, 20, b"x"), "BAD_REQUEST", "BRC_BAD_LEN"),
        (raw(version, 14, bytes(9)), "BAD_REQUEST", "BRC_BAD_LEN"),
        (raw(version, 18, b"\0\x63" + bytes(6)), "BAD_REQUEST", "BRC_BAD_MULTIPART"),
        (build("Experimenter", 0x1234, 1, b""), "BAD_REQUEST", "BRC_BAD_EXPERIMENTER"),
        (build("Experimenter", 0x2320, 99, b""), "BAD_REQUEST", "BRC_BAD_EXP_TYPE"),
        (peer.packet_out(None, buffer_id=3), "BAD_REQUEST", "BRC_BUFFER_UNKNOWN"),
        (peer.packet_out(b"short"), "BAD_REQUEST", "BRC_BAD_PACKET"),
        (peer.packet_out(frame, make.OFPActionGroup(9)), "BAD_ACTION", "BAC_BAD_OUT_GROUP"),
        (flow(peer.output(peer.ofp.OFPP_ANY)), "BAD_ACTION", "BAC_BAD_OUT_PORT"),
        (flow(make.OFPActionPushVlan(0x800)), "BAD_ACTION", "BAC_BAD_ARGUMENT"),
        (flow(make.OFPActionSetQueue(1)), "BAD_ACTION", "BAC_BAD_QUEUE"),
        (flow(make.OFPActionSetField(tcp_dst=1)), "BAD_ACTION", "BAC_MATCH_INCONSISTENT"),
        (flow(make.OFPActionSetField(ipv6_exthdr=1)), "BAD_ACTION", "BAC_BAD_SET_TYPE"),
        (flow(instructions=[make.OFPInstructionGotoTable(0)]), "BAD_INSTRUCTION", "BIC_BAD_TABLE_ID"),
        (flow(match={"tcp_dst": 80}), "BAD_MATCH", "BMC_BAD_PREREQ"),
        (flow(match={"vlan_vid": 0, "vlan_pcp": 1}), "BAD_MATCH", "BMC_BAD_PREREQ"),
        (flow(match={"eth_type": 0x800, "ip_dscp": 64}), "BAD_MATCH", "BMC_BAD_VALUE"),
        (flow(match={"eth_type": (0x800, 0xFF00)}), "BAD_MATCH", "BMC_BAD_MASK"),
        (with_match(peer, "80000a020800", "80000a020800"), "BAD_MATCH", "BMC_DUP_FIELD"),
        (with_match(peer, "80000d0410011000"), "BAD_MATCH", "BMC_BAD_WILDCARDS"),
        (with_match(peer, "8000fe0100"), "BAD_MATCH", "BMC_BAD_FIELD"),
        (with_match(peer, "80000a0108"), "BAD_MATCH", "BMC_BAD_FIELD"),
        (flow(table_id=254), "FLOW_MOD_FAILED", "FMFC_BAD_TABLE_ID"),
        (flow(command=9), "FLOW_MOD_FAILED", "FMFC_BAD_COMMAND"),
        (flow(flags=0x100), "FLOW_MOD_FAILED", "FMFC_BAD_FLAGS"),
        (build("GroupMod", 0, 2, 1, [bucket, bucket]), "GROUP_MOD_FAILED", "GMFC_INVALID_GROUP"),
        (build("GroupMod", 1, 0, 1, [bucket]), "GROUP_MOD_FAILED", "GMFC_UNKNOWN_GROUP"),
        (build("GroupMod", 0, 9, 1, []), "GROUP_MOD_FAILED", "GMFC_BAD_TYPE"),
        (build("MeterMod", 0, 3, 1, []), "METER_MOD_FAILED", "MMFC_BAD_FLAGS"),
        (build("MeterMod", 0, 1, 0, []), "METER_MOD_FAILED", "MMFC_INVALID_METER"),
        (build("PortMod", 77), "PORT_MOD_FAILED", "PMFC_BAD_PORT"),
        (build("PortMod", 1), "PORT_MOD_FAILED", "PMFC_BAD_HW_ADDR"),
        (raw(version, 17, b"\xfe" + bytes(7)), "TABLE_MOD_FAILED", "TMFC_BAD_TABLE"),
        (build("SetConfig", 2, 0), "SWITCH_CONFIG_FAILED", "SCFC_BAD_FLAGS"),
        (build("RoleRequest", 9, 0), "ROLE_REQUEST_FAILED", "RRFC_BAD_ROLE"),
    ]
    for request, kind, code in cases:
        sent = peer.encode(request)
        peer.send(sent)
        [error] = peer.barrier()
        assert (error.type, error.code) == (
            getattr(peer.ofp, f"OFPET_{kind}"),
            getattr(peer.ofp, f"OFP{code}"),
        ), code
        assert (error.data, error.xid) == (sent, int.from_bytes(sent[4:8]))
    assert peer.entries("FlowStatsRequest") == []
    # Open vSwitch has no error for this either.
    assert peer.entries("PortStatsRequest", 0, 77) == []


@pytest.mark.parametrize("version", [V13, V14])
def test_replies_are_as_os_ken_reads_them(connect, version):
    peer = connect(version)
    tables = peer.entries("TableFeaturesStatsRequest")
    assert [table.table_id for table in tables] == list(range(254))
    matched = next(each for each in tables[0].properties if each.type == peer.ofp.OFPTFPT_MATCH)
    assert {"in_port", "pbb_isid", "ipv6_exthdr"} < {field.type for field in matched.oxm_ids}
    assert [(each.port_no, each.name) for each in peer.entries("PortDescStatsRequest", 0)][:2] == [
        (1, b"p1"),
        (2, b"p2"),
    ]
    assert [each.port_no for each in peer.entries("PortStatsRequest", 0, 2)] == [2]
    assert len(peer.entries("TableStatsRequest", 0)) == 254
    assert peer.ask("GroupFeaturesStatsRequest", 0).body.types == 15
    assert peer.entries("MeterFeaturesStatsRequest", 0)[0].band_types == 6
    assert name_of(peer.ask("GetAsyncRequest")) == "GetAsyncReply"
    peer.send(peer.build("SetConfig", 1, 77))
    config = peer.ask("GetConfigRequest")
    assert (config.flags, config.miss_send_len) == (1, 77)
    assert peer.errors(peer.build("SetConfig", 0, 77)) == []


def test_a_miss_reaches_only_an_openflow_10_controller(shared, connect):
    _, h1, h2 = shared
    old, new = connect(V10), connect(V13)
    frame = h1.probe(h2)
    h1.send(frame)
    miss = old.expect("PacketIn")
    assert (miss.in_port, miss.reason, miss.data) == (1, old.ofp.OFPR_NO_MATCH, frame)
    old.send(old.packet_out(frame, old.output(old.ofp.OFPP_FLOOD), in_port=1))
    h2.expect(frame)
    assert new.barrier() == []

    assert new.errors(new.flow(new.output(new.ofp.OFPP_CONTROLLER), priority=0, cookie=9)) == []
    h1.send(frame)
    sent = new.expect("PacketIn")
    assert (sent.match["in_port"], sent.reason, sent.cookie, sent.data) == (
        1,
        new.ofp.OFPR_NO_MATCH,
        9,
        frame,
    )


def test_packet_outs_keep_their_place_among_flow_mods(shared, connect):
    _, h1, h2 = shared
    peer, frames = connect(), [h1.probe(h2) for _ in range(200)]
    for index, frame in enumerate(frames):
        peer.send(
            peer.flow(peer.output(1 + index % 2)), peer.packet_out(frame, peer.output(peer.ofp.OFPP_TABLE))
        )
    assert peer.barrier() == []
    assert h1.expect(frames.__contains__, 100) == frames[0::2]
    assert h2.expect(frames.__contains__, 100) == frames[1::2]


def test_roles_and_async_settings(shared, connect):
    _, h1, _ = shared
    first, second = connect(V14), connect(V13)
    ofp = first.ofp
    assert first.ask("RoleRequest", ofp.OFPCR_ROLE_MASTER, 2**64 - 1).role == ofp.OFPCR_ROLE_MASTER
    assert second.ask("RoleRequest", ofp.OFPCR_ROLE_MASTER, 5).generation_id == 5
    demotion = first.expect("RoleStatus")
    assert (demotion.role, demotion.generation_id) == (ofp.OFPCR_ROLE_SLAVE, 5)
    stale = first.build("RoleRequest", ofp.OFPCR_ROLE_MASTER, 4)
    assert first.errors(stale, first.flow()) == [
        (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE),
        (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE),
    ]

    rule = {"flags": ofp.OFPFF_SEND_FLOW_REM}
    delete = {"command": ofp.OFPFC_DELETE, "out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}

    def events():
        second.errors(second.flow(second.output(ofp.OFPP_CONTROLLER), **rule))
        second.send(second.packet_out(h1.probe(), second.output(ofp.OFPP_TABLE)), second.flow(**delete))
        return [sorted(map(name_of, peer.barrier())) for peer in (second, first)]

    assert events() == [["FlowRemoved", "PacketIn"], []]
    second.send(second.build("SetAsync", [0, 0], [7, 7], [15, 0]))
    first.errors(
        first.build("SetAsync", [first.make.OFPAsyncConfigPropReasons(ofp.OFPACPT_PACKET_IN_SLAVE, mask=63)])
    )
    assert events() == [["FlowRemoved"], ["PacketIn"]]

    h1.set_link("eth0", up=False)
    for peer in first, second:
        assert peer.expect("PortStatus").desc.state == ofp.OFPPS_LINK_DOWN
    h1.set_link("eth0", up=True)
    assert second.expect("PortStatus").desc.state == ofp.OFPPS_LIVE


def test_a_bundle_sends_its_frames_only_when_committed(shared, connect):
    _, h1, h2 = shared
    peer, frame = connect(V14), h1.probe(h2)
    ofp = peer.ofp
    contents = peer.flow(peer.output(2)), peer.packet_out(frame, peer.output(ofp.OFPP_TABLE))
    refused = peer.build("BundleAddMsg", 2, 1, peer.build("BarrierRequest"), [])
    adds = [peer.build("BundleAddMsg", 1, 1, message, []) for message in contents]
    assert peer.errors(*adds, refused) == [(ofp.OFPET_BUNDLE_FAILED, ofp.OFPBFC_MSG_UNSUP)]
    assert peer.entries("FlowStatsRequest") == [] and frame not in h2.wire.drain()
    assert peer.ask("BundleCtrlMsg", 1, ofp.OFPBCT_COMMIT_REQUEST, 1, []).type == ofp.OFPBCT_COMMIT_REPLY
    h2.expect(frame)


def test_an_impossible_length_ends_the_connection_after_earlier_requests(connect):
    peer = connect()
    peer.send(peer.flow(priority=1), struct.pack("!BBHI", V13, 14, 7, 1), peer.flow(priority=2))
    assert peer.expect("ErrorMsg").code == peer.ofp.OFPBRC_BAD_LEN
    peer.wait_closed()
    assert [rule.priority for rule in connect().entries("FlowStatsRequest")] == [1]


@pytest.mark.parametrize("version", [V10, V13, V14])
def test_damaged_messages_leave_the_connection_working(lab, version):
    peer: Peer = manage(lab, lab.br0(fail_mode="secure"), version)
    actions = [peer.output(peer.ofp.OFPP_FLOOD), peer.output(peer.ofp.OFPP_CONTROLLER)]
    if version == V10:
        rule = peer.build("FlowMod", peer.make.OFPMatch(dl_type=0x800), 0, 0, actions=actions)
    else:
        rule = peer.flow(*actions, match={"eth_type": 0x800, "ip_proto": 6, "tcp_dst": 1})
    seeds = [
        peer.encode(each)
        for each in (rule, peer.packet_out(bytes(60), *actions), peer.build("DescStatsRequest", 0))
    ]
    dice = random.Random(version)
    for _ in range(30):
        for _ in range(100):
            seed = dice.choice(seeds)
            body = bytearray(seed[8 : dice.choice([len(seed), dice.randrange(8, len(seed))])])
            for _ in range(dice.randrange(3) if body else 0):
                body[dice.randrange(len(body))] = dice.choice([0, 1, 8, 255, dice.randrange(256)])
            peer.send(raw(version, dice.choice([seed[1], dice.randrange(36)]), bytes(body)))
        done = peer.encode(peer.build("BarrierRequest"))
        peer.send(done)
        while peer.read_raw()[4:8] != done[4:8]:
            pass
    assert peer.ask("FeaturesRequest").n_tables == 254
