"""Sends generated frames through generated bridges, and compares all that comes out."""

import itertools
import re
import socket
from collections import Counter, defaultdict
from random import Random
from typing import Any

from controllers.ofpeer import Peer, name_of
from differential import generated_bridges, generated_frames
from differential.generated_bridges import CABLES, OFPORTS
from differential.generated_frames import Variety
from differential.generated_rules import Rules
from differential.intended import intended
from differential.pair import Pair, Side, Start
from lab import Lab, frames, wait_for

ROUNDS = 4
FRAMES = 40
# troupe caches a flow at its second frame, so the last pass meets the cache for certain.
PASSES = 3

_MARKER = frames.mac(0xFF)
_ECHO = f"priority=65535,dl_dst={_MARKER},actions=IN_PORT"
# Each is new to the cache, so a marker queues behind the misses that came before it.
_marker_types = itertools.cycle(range(0x9100, 0xA000))


class Trial:
    def __init__(self, lab: Lab, seed: int, reference: Start | None = None) -> None:
        self.random, self.is_beside_ovs = Random(seed), reference is None
        self.pair = Pair(lab, CABLES, reference)
        self.controllers: dict[Side, Peer] = {}
        self.sent: dict[int | None, str] = {}
        self.arrived: dict[Side, dict[str, Counter[str]]] = {side: defaultdict(Counter) for side in self.pair}
        self.story: list[str] = []
        self.is_p5_reserved = False
        for side in self.pair:
            generated_bridges.build(lab, side)
            self.controllers[side] = self._connect(lab, side)
        self.inputs = list(self.pair.ours.wires)

    def _connect(self, lab: Lab, side: Side) -> Peer:
        stream = lab.own(side.near.socket(socket.AF_UNIX))
        stream.connect(side.switch.mgmt().removeprefix("unix:"))
        controller = Peer(stream)
        controller.send(controller.build("SetConfig", 0, 0xFFFF))
        return controller

    def run(self) -> None:
        try:
            for number in range(ROUNDS):
                self._round(has_rules=number > 0)
        except AssertionError as error:
            raise AssertionError("\n".join([*self.story, str(error)])) from None
        assert len(self.arrived[self.pair.ours]) > FRAMES, "hardly any frame came out"

    def _round(self, has_rules: bool) -> None:
        random = self.random
        settings = generated_bridges.settings(random, self.is_beside_ovs, has_rules)
        self.story = list(settings.commands)
        self.pair.vsctl(*settings.commands)
        reads_inner_tag = has_rules or settings.mirrors_output or settings.untags_patch
        most_tags = 1 if self.is_beside_ovs and reads_inner_tag and intended("two-tags") else 2
        variety = Variety(most_tags, not (self.is_beside_ovs and has_rules and intended("first-fragments")))
        self._restrict_a_port(may_refuse=not has_rules)
        self.is_p5_reserved = any("output_port" in command for command in settings.commands)
        self._program([], ["priority=0,actions=NORMAL"], 13)
        for side in self.pair:
            side.switch.appctl("fdb/flush")
        stations = generated_frames.STATIONS
        self._send([generated_frames.frame(random, each, frames.BROADCAST, Variety(1)) for each in stations])
        self.pair.agree(_stations, "MAC tables")
        if has_rules:
            rules = Rules(random, list(OFPORTS.values()), random.choice([10, 13, 13]))
            self._program(rules.groups(), rules.rules(), rules.version)
        batch = [generated_frames.data_frame(random, variety) for _ in range(FRAMES)]
        skips_p5 = has_rules and self.is_p5_reserved and intended("refused-frames")
        inputs = random.choices([name for name in self.inputs if not (name == "p5" and skips_p5)], k=FRAMES)
        for _ in range(PASSES):
            self._send(batch, inputs)
        self._send([generated_frames.variant(random, frame, variety) for frame in batch], inputs)
        self.pair.agree(_rule_counters, "counters of rules")

    def _restrict_a_port(self, may_refuse: bool) -> None:
        """Only p4 has such settings, so every other port can echo a marker."""
        for setting in "flood", "forward", "receive", "packet-in":
            is_kept = setting == "receive" and not may_refuse and intended("refused-frames")
            word = setting if is_kept or self.random.random() < 0.75 else f"no-{setting}"
            self.story.append(f"mod-port p4 {word}")
            for side in self.pair:
                side.ofctl("mod-port", OFPORTS["p4"], word, version=10)

    def _program(self, groups: list[str], rules: list[str], version: int) -> None:
        self.story += [f"OpenFlow{version}", *groups, *rules]
        for side in self.pair:
            side.ofctl("del-groups")
            side.ofctl("del-flows")
            side.ofctl("add-groups", "-", input="\n".join(groups))
            side.ofctl("add-flows", "-", input="\n".join([_ECHO, *rules]), version=version)
            side.switch.run("ovs-ofctl", "add-flow", side.switch.mgmt("br1"), _ECHO)
        if self.is_beside_ovs and intended("barrier-is-final"):
            self.pair.theirs.switch.appctl("revalidator/wait")
            self.pair.theirs.switch.appctl("revalidator/purge")
        self._await_inputs()

    def _send(self, batch: list[bytes], inputs: list[str] | None = None) -> None:
        inputs = inputs or self.random.choices(self.inputs, k=len(batch))
        for name, frame in zip(inputs, batch, strict=True):
            self.sent[generated_frames.serial_of(frame)] = f"from {name}: {frame[:70].hex()}"
            for side in self.pair:
                side.wires[name].send(frame)
        self._await_inputs()
        self.pair.agree(self._outputs, "frames")

    def _await_inputs(self) -> None:
        """Returns when each switch has decided every frame that it was sent."""
        for side, name in itertools.product(self.pair, self.inputs):

            def is_echoed(wire: Any = side.wires[name]) -> bool:
                marker = frames.ethernet(_MARKER, _MARKER, next(_marker_types), bytes(50))
                wire.send(marker)
                return bool(wire.take(marker, timeout=1))

            if name != "p4" and not (name == "p5" and self.is_p5_reserved):
                wait_for(is_echoed, f"an echo on {name}")

    def _outputs(self, side: Side) -> dict[str, dict[str, int]]:
        """For each frame so far, its copies."""
        copies = [(name, frame) for name, wire in side.wires.items() for frame in wire.drain()]
        controller = self.controllers[side]
        for event in controller.barrier():
            if name_of(event) == "PacketIn":
                origin = event.reason, event.table_id, event.match.get("in_port"), event.match.get("metadata")
                copies.append((f"controller {origin}", bytes(event.data)))
        for name, frame in copies:
            if (serial := generated_frames.serial_of(frame)) is not None:
                summary = f"{name} {frame[:70].hex()} {len(frame)} {frames.checksum(frame).hex()}"
                self.arrived[side][f"{serial} {self.sent[serial]}"][summary] += 1
        return self.arrived[side]


def _stations(side: Side) -> set[tuple[str, ...]]:
    tables = [(bridge, side.switch.appctl("fdb/show", bridge)) for bridge in ("br0", "br1")]
    entries = [(bridge, *line.split()[:3]) for bridge, table in tables for line in table.splitlines()]
    # A bond is shown by any one of its members.
    named = {(bridge, "6" if port == "7" else port, *rest) for bridge, port, *rest in entries}
    return {entry for entry in named if entry[-1] in generated_frames.STATIONS}


def _rule_counters(side: Side) -> dict[str, str]:
    rules = re.findall(r"cookie=(0x\w\w*),.* (n_packets=\d+)", side.ofctl("dump-flows"))
    return {cookie: packets for cookie, packets in rules if cookie != "0x0"}
