"""A large table keeps nothing else waiting."""

import concurrent.futures
import contextlib
import struct

import pytest
from ofpeer import TARGET, accept, listen, manage, name_of

from lab import PATIENCE, bond, bridge, port, wait_for

RULES = 200_000
MULTIPART_REPLY = 19


def load(peer):
    """One rule for each address from 10.128.0.0 on, since os-ken would take a minute to build them."""
    first = bytes([10, 128, 0, 0])
    template = peer.encode(
        peer.flow(peer.output(2), match={"eth_type": 0x800, "ipv4_dst": "10.128.0.0"}, cookie=1)
    )
    before, after = template.split(first)
    for start in range(0, RULES, 1000):
        addresses = range(int.from_bytes(first) + start, int.from_bytes(first) + start + 1000)
        peer.send(b"".join(before + address.to_bytes(4) + after for address in addresses))
    return peer.barrier()


def count_rules(part):
    offset, count = 16, 0
    while offset < len(part):
        offset, count = offset + struct.unpack_from("!H", part, offset)[0], count + 1
    return count


# The guest would take minutes, and the datapath has no part in loading or dumping rules.
@pytest.mark.userspace_only
def test_lacp_echoes_and_new_flows_go_on_while_rules_come_and_go(lab):
    h1, h2 = lab.hosts(2)
    far = lab.namespace()
    lab.cables(far, "m1", "m2")
    link = bond("bond0", ["m1", "m2"], lacp="active", lacp_time="fast")
    partner = lab.troupe(bridge("br0", link), at=far)
    listener = listen(lab)
    daemon = lab.br0(port(h1, ofport=1), port(h2, ofport=2), link, controllers=[TARGET], fail_mode="secure")
    controller, bulk = accept(lab, listener), manage(lab, daemon)
    bulk.stream.settimeout(4 * PATIENCE)

    def is_bond_up(side):
        return side.appctl("lacp/show", "bond0").count("current attached") == 2

    wait_for(lambda: is_bond_up(daemon) and is_bond_up(partner), "LACP")

    def lapses():
        names = "troupe_lacp_expired_total", "troupe_bond_member_disables_total"
        return [side.metric(name) for side in (daemon, partner) for name in names]

    lapses_before = lapses()
    udp_ports = iter(range(1, 65536))

    def check_all_is_well():
        assert name_of(controller.ask("EchoRequest")) == "EchoReply"
        udp_port = next(udp_ports)
        match = {"eth_type": 0x800, "ip_proto": 17, "udp_dst": udp_port}
        assert controller.errors(controller.flow(controller.output(2), match=match, priority=9)) == []
        frame = h1.udp_frame(h2, 1, udp_port)
        h1.send(frame)
        h2.expect(frame)
        assert is_bond_up(daemon) and is_bond_up(partner)

    def meanwhile(work):
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            working = pool.submit(work)
            check_all_is_well()
            while concurrent.futures.wait([working], 0.05).not_done:
                check_all_is_well()
            return working.result()

    assert meanwhile(lambda: load(bulk)) == []

    # The reader stalls after the first part, with an echo request behind its own dump.
    loaded = daemon.process.resident_bytes()
    ours = {"cookie": 1, "cookie_mask": 1}
    bulk.send(bulk.build("FlowStatsRequest", **ours), bulk.build("EchoRequest"))
    parts = [bulk.read_raw()]
    for _ in range(20):
        check_all_is_well()
    assert daemon.process.resident_bytes() - loaded < 8 << 20, "the whole dump would be 19 MB"

    deleter, ofp = manage(lab, daemon), bulk.ofp
    delete = deleter.flow(command=ofp.OFPFC_DELETE, out_port=ofp.OFPP_ANY, out_group=ofp.OFPG_ANY, **ours)
    assert meanwhile(lambda: deleter.errors(delete)) == []
    assert deleter.entries("FlowStatsRequest", **ours) == []

    while parts[-1][1] != MULTIPART_REPLY or parts[-1][11] & ofp.OFPMPF_REPLY_MORE:
        parts.append(bulk.read_raw())
    assert sum(count_rules(part) for part in parts if part[1] == MULTIPART_REPLY) == RULES
    assert ofp.OFPT_ECHO_REPLY in [part[1] for part in parts]
    assert lapses() == lapses_before


@pytest.mark.userspace_only
def test_no_barrier_vouches_for_rules_that_a_panic_lost(lab):
    lab.expects_panics = True
    daemon = lab.br0(fail_mode="secure")
    bulk, is_acknowledged = manage(lab, daemon), False
    with concurrent.futures.ThreadPoolExecutor(1) as pool, contextlib.suppress(ConnectionError):
        loading = pool.submit(load, bulk)
        wait_for(lambda: daemon.metric("troupe_openflow_mods_total", outcome="applied") > 5000)
        daemon.make_panic("flow_tables")
        is_acknowledged = loading.result() == []
    wait_for(lambda: daemon.metric("troupe_actor_restarts_total", actor="flow_tables"))
    if not is_acknowledged:
        assert load(manage(lab, daemon)) == []
    assert f"flow_count={RULES}" in daemon.ofctl("dump-aggregate")
