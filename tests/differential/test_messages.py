"""Generated OpenFlow requests get the same answers, and leave the same tables. See docs/testing.md."""

import re
import socket
import struct
from random import Random

import pytest

from controllers.ofpeer import V10, V13, V14, Peer, raw
from differential.generated_messages import PORTS, Requests, Requests10
from differential.generated_rules import Rules
from differential.intended import intended
from differential.pair import Pair
from lab import wait_for

REQUESTS = 250
REQUESTS_PER_DUMP = 25
VERSIONS = {V10: 10, V13: 13, V14: 14}
ERROR, FLOW_REMOVED, PORT_STATUS, MULTIPART_REPLY = 1, 11, 12, 19
LAST_XID = 0xFFFFFFF0

pytestmark = pytest.mark.userspace_only


@pytest.fixture
def pair(lab):
    pair = Pair(lab, [f"p{number}" for number in PORTS])
    pair.add_bridge("br0", *(f"p{n} -- set Interface p{n} ofport_request={n}" for n in PORTS))
    pair.vsctl("set Bridge br0 fail_mode=secure other_config:hwaddr=02:00:00:00:ee:ff")
    return pair


def answers(peer, messages):
    """What comes back up to a barrier, without what tells of time."""
    barrier = 18 if peer.version == V10 else 20
    peer.stream.sendall(b"".join(messages) + raw(peer.version, barrier, xid=LAST_XID))
    found = []
    while (reply := peer.read_raw())[1] != barrier + 1:
        kind, (xid,), body = reply[1], struct.unpack_from("!I", reply, 4), reply[8:]
        if kind == ERROR:
            found.append(("error", xid, *struct.unpack_from("!HH", body), error_extension(body).hex()))
        elif kind not in (FLOW_REMOVED, PORT_STATUS):
            found.append((kind, xid, body.hex()))
    return found


def logs_of(lab):
    return "".join(process.log for process in lab.processes)


def error_extension(body):
    return {b"\xff\xff": body[4:8], b"\xb0\xc2": body[4:12]}.get(body[:2], b"")


def by_the_book(answer, request):
    for fault, wrong, right in ("0 table", (1, 5), (5, 2)), ("unknown field to set", (2, 14), (2, 13)):
        if fault in request and answer[2:4] == wrong and intended("error-codes"):
            return (*answer[:2], *right, *answer[4:])
    return answer


def dumps(side, version):
    kinds = ["flows", *["groups", "meters"] * (version > 10)]
    listed = [side.ofctl(f"dump-{kind}", version=version) for kind in kinds]
    text = re.sub(r"(duration|idle_age|hard_age)=[\d.]+s?,? ?|.*xid=.*", "", "".join(listed))
    ports = re.findall(
        r"\((p\d)\).*\n +config: +(.*)\n +state: +(.*)", side.ofctl("dump-ports-desc", version=version)
    )
    lines = [line.strip() for line in text.replace("bands=\n", "").splitlines()]
    return dict.fromkeys([*filter(None, lines), *ports], "there")


@pytest.mark.parametrize("version", VERSIONS, ids=map(str, VERSIONS.values()))
def test_requests_are_answered_as_by_open_vswitch(lab, pair, seed, version):
    requests = (Requests10 if version == V10 else Requests)(Random(seed), version)
    peers = []
    for side in pair:
        stream = lab.own(side.near.socket(socket.AF_UNIX))
        stream.connect(side.switch.mgmt().removeprefix("unix:"))
        peers.append(Peer(stream, version))
    wrong, errors = {}, 0
    for count in range(1, REQUESTS + 1):
        names, messages = zip(*requests.take(), strict=True)
        ours = answers(peers[1], messages)
        try:
            theirs = answers(peers[0], messages)
        except ConnectionError:
            # Version 3.1 aborts on some bundles that delete a group and change its rules.
            crash = wait_for(lambda: re.search("assertion .* failed in .*", logs_of(lab)), "its last words")
            assert not wrong
            pytest.skip(f"after {count} requests, Open vSwitch failed its own {crash[0]}")
        errors += len(ours)
        named = dict(zip((int.from_bytes(each[4:8]) for each in messages), names, strict=True))
        theirs = [by_the_book(answer, named.get(answer[1], "")) for answer in theirs]
        if ours != theirs:
            xid = min(each[1] for each in set(theirs) ^ set(ours) or ours)
            wrong[named[xid]] = [[each[2:] for each in side if each[1] == xid] for side in (theirs, ours)]
        if count % REQUESTS_PER_DUMP == 0 and not wrong:
            pair.agree(lambda side: dumps(side, VERSIONS[version]), "dumps")
    assert not wrong, "\n".join(
        f"{name}: theirs {theirs}, ours {ours}" for name, (theirs, ours) in wrong.items()
    )
    assert errors > 10


@pytest.mark.parametrize("added_in", VERSIONS.values())
def test_rules_are_dumped_as_by_open_vswitch(pair, seed, added_in):
    rules = Rules(Random(seed), list(PORTS), added_in)
    groups, flows = rules.groups(), [*rules.rules(), *rules.rules()]
    for side in pair:
        side.ofctl("add-groups", "-", input="\n".join(groups), version=max(added_in, 13))
        side.ofctl("add-flows", "-", input="\n".join(flows), version=added_in)
    for version in VERSIONS.values():
        if version == 10 < added_in and intended("dump-in-1-0"):
            continue
        listed = pair.agree(lambda side, version=version: dumps(side, version), f"dumps in {version}")
        assert len(listed) > len(flows) / 2
