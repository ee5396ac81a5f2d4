"""OpenFlow requests as bytes. Most are sound, and each of the others has one fault."""

import struct
from collections.abc import Callable
from random import Random

from controllers.ofpeer import V10, V13, V14, raw
from differential.intended import intended
from lab import frames

PORTS = {1: frames.mac(0xEE00), 2: frames.mac(0xEE01), 3: frames.mac(0xEE02)}
ANY, NO_BUFFER, CONTROLLER, TABLE = 0xFFFFFFFF, 0xFFFFFFFF, 0xFFFFFFFD, 0xFFFFFFF9
_ATOMIC, _ORDERED = 1, 2
NICIRA, ONF = 0x2320, 0x4F4E4600

# A name for the log, the message's type, and its body.
Request = tuple[str, int, bytes]


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def _oxm(field: int, value: bytes, mask: bytes = b"") -> bytes:
    return struct.pack("!HBB", 0x8000, field << 1 | bool(mask), len(value + mask)) + value + mask


def _tlv(kind: int, body: bytes = bytes(4)) -> bytes:
    return _padded(struct.pack("!HH", kind, (len(body) + 11) // 8 * 8) + body)


def _match(fields: bytes) -> bytes:
    return _padded(struct.pack("!HH", 1, 4 + len(fields)) + fields)


def _output(port: int) -> bytes:
    return _tlv(0, struct.pack("!IH", port, 0xFFFF if port == CONTROLLER else 0))


def _apply(actions: bytes, kind: int = 4) -> bytes:
    return _tlv(kind, bytes(4) + actions)


_IPV4, _TCP = _oxm(5, b"\x08\0"), _oxm(10, b"\6")
_MATCHES = [
    b"",
    _oxm(0, (1).to_bytes(4)),
    _IPV4,
    _IPV4 + _oxm(12, bytes([10, 1, 0, 0]), bytes([255, 255, 0, 0])),
    _IPV4 + _TCP + _oxm(14, (80).to_bytes(2)),
    _oxm(6, b"\x10\x0a") + _oxm(7, b"\3"),
    _oxm(3, bytes([1, 0, 0, 0, 0, 0]), bytes([1, 0, 0, 0, 0, 0])),
]
_BAD_MATCHES = {
    "prerequisite": _TCP,
    "duplicate field": _IPV4 + _IPV4,
    "unknown field": _oxm(100, bytes(4)),
    "field length": _oxm(5, bytes(4)),
    "mask": _oxm(5, b"\x08\0", b"\xff\0"),
    "bits outside the mask": _IPV4 + _oxm(12, bytes([10, 1, 0, 1]), bytes([255, 255, 0, 0])),
    "value": _oxm(6, b"\x10\x0a") + _oxm(7, b"\x09"),
}
_BAD_ACTIONS = {
    "action type": _tlv(99),
    "action length": _tlv(0),
    "experimenter": _tlv(0xFFFF, struct.pack("!IH", 0x1234, 1)),
    "experimenter's type": _tlv(0xFFFF, struct.pack("!IH", NICIRA, 200)),
    "port": _output(0xFFFFFF10),
    "no port": _output(ANY),
    "tag type": _tlv(17, b"\x08\0"),
    "label type": _tlv(19, b"\x08\0"),
    "unknown field to set": _tlv(25, _oxm(100, bytes(4))),
    "value to set": _tlv(25, _oxm(8, b"\xff")),
}
_BAD_INSTRUCTIONS = {
    "instruction type": _tlv(99),
    "instruction length": _tlv(2),
    "duplicate instruction": _apply(b"") * 2,
    "goto backwards": _tlv(1, b"\0"),
    "inconsistent action": _apply(_tlv(25, _oxm(16, (53).to_bytes(2)))),
    "experimenter's instruction": _tlv(0xFFFF, (0x1234).to_bytes(4)),
}


class Requests:
    """For OpenFlow 1.3 and 1.4."""

    def __init__(self, random: Random, version: int) -> None:
        self.random, self.version, self.xid = random, version, 0

    def take(self) -> list[tuple[str, bytes]]:
        """One request, or the messages of a bundle."""
        if self.version != V10 and self.random.random() < 0.15:
            return self._bundle()
        name, kind, body = self.random.choice(self._kinds())()
        self.xid += 1
        return [(name, raw(self.version, kind, body, self.xid))]

    def _kinds(self) -> list[Callable[[], Request]]:
        changes = [*[self._flow_mod] * 6, *[self._group_mod] * 2, self._meter_mod, self._port_mod]
        return [*changes, self._packet_out, self._role, self._config, self._query, self._odd]

    def _fault(self, *names: str) -> str:
        return self.random.choice(names) if self.random.random() < 0.3 else ""

    def _actions(self) -> bytes:
        random = self.random
        sound = [
            *map(_output, [1, 2, 9, CONTROLLER]),
            _tlv(22, random.randint(1, 4).to_bytes(4)),
            _tlv(25, _oxm(4, frames.mac_bytes(frames.mac(7)))),
            _tlv(21, bytes(4)),
        ]
        return b"".join(random.choices(sound, k=random.randint(0, 2)))

    def _flow_mod(self) -> Request:
        random = self.random
        command = random.choice([0, 0, 0, 0, 1, 2, 3, 4])
        others = [*_BAD_ACTIONS, *_BAD_INSTRUCTIONS, "table", "command", "flags", "buffer", "match type"]
        fault = self._fault(*_BAD_MATCHES, *others * (command == 0))
        table = {"table": 254}.get(fault, random.choice([0, 1, 255] if command > 2 else [0, 1]))
        instructions = random.choice([b"", b"", _tlv(6, random.randint(1, 3).to_bytes(4))]) * (not fault)
        instructions += _apply(self._actions() * (not fault) + _BAD_ACTIONS.get(fault, b""))
        instructions += random.choice([b"", _apply(_output(3), 3), _tlv(1, b"\2")]) * (not fault)
        instructions = _BAD_INSTRUCTIONS.get(fault, instructions) * (command < 3)
        match = _match(_BAD_MATCHES.get(fault, random.choice(_MATCHES)))
        fixed = struct.pack(
            "!QQBBHHHIIIH2x",
            random.choice([0, 1, 2]),
            random.choice([0, 0, 3]) * (command > 0),
            table,
            9 if fault == "command" else command,
            random.choice([0, 900]),
            random.choice([0, 0, 1000]),
            random.choice([5, 6]),
            7 if fault == "buffer" else NO_BUFFER,
            random.choice([ANY, ANY, 1]) if command > 2 else ANY,
            ANY,
            0x4000 if fault == "flags" else random.choice([0, 0, 1, 2, 4]) * (not fault),
        )
        match = b"\0\7" + match[2:] if fault == "match type" else match
        return f"flow-mod {command} {fault}", 14, fixed + match + instructions

    def _group_mod(self) -> Request:
        random = self.random
        command, number = random.choice([0, 0, 1, 2]), random.randint(1, 4)
        faults = ["id", "type", "command", "two indirect buckets", "weight", "no watch", "action type"]
        fault = self._fault(*faults) if command == 0 else ""
        number = number + 10 if fault else number
        kind = {"type": 9, "two indirect buckets": 2, "weight": 0, "no watch": 3}.get(
            fault, random.randrange(4)
        )
        weight = 1 if kind == 1 or fault == "weight" else 0
        watch = random.choice([1, 2]) if kind == 3 and fault != "no watch" else ANY
        actions = _BAD_ACTIONS.get(fault, _output(random.choice([1, 2])))
        bucket = struct.pack("!HHII4x", 16 + len(actions), weight, watch, ANY) + actions
        count = 2 if fault == "two indirect buckets" else 1 if kind == 2 or fault else random.randint(0, 2)
        fixed = struct.pack(
            "!HBxI", 9 if fault == "command" else command, kind, 0xFFFFFF10 if fault == "id" else number
        )
        return f"group-mod {command} {fault}", 15, fixed + bucket * count * (command != 2)

    def _meter_mod(self) -> Request:
        random = self.random
        command = random.choice([0, 0, 1, 2])
        fault = self._fault("id", "command", "flags", "both units", "band", "rate") if command == 0 else ""
        flags = {"flags": 0x101, "both units": 3}.get(fault, random.choice([1, 2, 5, 10]))
        number = 0 if fault == "id" else 9 if fault else random.randint(1, 3)
        band = struct.pack("!HHII4x", 9 if fault == "band" else 1, 16, 0 if fault == "rate" else 1000, 100)
        fixed = struct.pack("!HHI", 9 if fault == "command" else command, flags, number)
        return f"meter-mod {command} {fault}", 29, fixed + band * (command != 2)

    def _port_mod(self) -> Request:
        random, fault = self.random, self._fault("port", "address")
        number, bit = random.choice(list(PORTS)), random.choice([1, 4, 32, 64])
        address = frames.mac_bytes(frames.mac(1) if fault == "address" else PORTS[number])
        number, config = 77 if fault == "port" else number, random.choice([0, bit])
        if self.version == V10:
            return f"port-mod {fault}", 15, struct.pack("!H6sII8x", number, address, config, bit)
        fixed = struct.pack("!I4x6s2xII", number, address, config, bit)
        return f"port-mod {fault}", 16, fixed + bytes(8 * (self.version == V13))

    def _packet_out(self) -> Request:
        fault = self._fault("buffer", "input port", "action type", "port", "group")
        actions = _tlv(22, (77).to_bytes(4)) if fault == "group" else _BAD_ACTIONS.get(fault, _output(2))
        buffer, port = 7 if fault == "buffer" else NO_BUFFER, TABLE if fault == "input port" else CONTROLLER
        fixed = struct.pack("!IIH6x", buffer, port, len(actions))
        return f"packet-out {fault}", 13, fixed + actions + frames.probe(frames.mac(1))

    def _role(self) -> Request:
        role = self.random.choice([0, 1, 1, 1, 2, 2, 2, 3, 9])
        return f"role {role}", 24, struct.pack("!I4xQ", role, self.xid // 20 + self.random.randint(0, 3))

    def _config(self) -> Request:
        flags, length = self.random.choice([0, 1]), self.random.choice([0, 128, 0xFFFF])
        return self.random.choice(
            [("get-config", 7, b""), ("set-config", 9, struct.pack("!HH", flags, length))]
        )

    def _query(self) -> Request:
        flows = struct.pack("!B3xII4xQQ", self.random.choice([0, 255]), ANY, ANY, 0, 0)
        name, kind, body = self.random.choice(
            [
                ("aggregate", 2, flows + _match(self.random.choice(_MATCHES))),
                ("aggregate with a bad match", 2, flows + _match(_TCP)),
                ("unknown query", 99, b""),
                ("queues of no port", 5, struct.pack("!II", 77, ANY)),
                ("unknown queue", 5, struct.pack("!II", 1, 5)),
                ("statistics of no port", 4, struct.pack("!I4x", 77)),
                ("statistics of no group", 6, struct.pack("!I4x", 77)),
                ("configuration of no meter", 10, struct.pack("!I4x", 77)),
                ("query that is cut short", 4, bytes(4)),
                ("experimenter's query", 0xFFFF, struct.pack("!II", 0x1234, 1)),
            ]
        )
        return name, 18, struct.pack("!HH4x", kind, 0) + body

    def _odd(self) -> Request:
        return self.random.choice(
            [
                ("echo", 2, b"there"),
                ("unknown type", 99, b""),
                ("a switch's message", 6, bytes(24)),
                ("features request that is too long", 5, bytes(8)),
                ("flow-mod that is cut short", 14, bytes(16)),
                ("experimenter", 4, struct.pack("!II", 0x1234, 1)),
                ("experimenter's type", 4, struct.pack("!II", NICIRA, 200)),
            ]
        )

    def _bundle(self) -> list[tuple[str, bytes]]:
        random, number, messages = self.random, self.xid, []
        flags = random.choice([_ORDERED, _ORDERED | _ATOMIC])

        def add(name: str, is_control: bool, body: Callable[[int], bytes]) -> None:
            self.xid += 1
            extension = struct.pack("!II", ONF, 2301 - is_control) * (self.version == V13)
            kind = 34 - is_control if self.version == V14 else 4
            messages.append(
                (f"bundle: {name}", raw(self.version, kind, extension + body(self.xid), self.xid))
            )

        def control(command: int, is_wrong: bool = False) -> None:
            add(f"control {command}", True, lambda _: struct.pack("!IHH", number, command, flags ^ is_wrong))

        control(0)
        kinds = [*[self._flow_mod] * 4, self._group_mod, self._packet_out, lambda: ("echo", 2, b"")]
        # Of several faults, troupe reports a port-mod's first.
        first = [] if flags & _ATOMIC and intended("atomic-bundles") else [self._port_mod]
        for make in first * random.randint(0, 1) + random.choices(kinds, k=random.randint(0, 4)):
            fault = self._fault("flags", "xid", "closed", "opened again", *[""] * 6)
            name, kind, body = make()
            if fault in ("closed", "opened again"):
                control(2 if fault == "closed" else 0)
            fixed = struct.pack("!I2xH", number, flags ^ (fault == "flags"))

            def content(xid: int, parts: tuple = (fixed, kind, body, fault == "xid")) -> bytes:
                return parts[0] + raw(self.version, parts[1], parts[2], xid + parts[3])

            add(f"{name} {fault}", False, content)
        control(random.choice([4, 4, 4, 6]), random.random() < 0.1)
        return messages


class Requests10(Requests):
    """For OpenFlow 1.0."""

    def _kinds(self) -> list[Callable[[], Request]]:
        return [*[self._flow_mod] * 6, self._port_mod, self._packet_out, self._role, self._config, self._odd]

    def _actions(self, fault: str = "") -> bytes:
        sound = [_tlv(0, struct.pack("!HH", port, 0)) for port in (1, 2, 0xFFFA, 0xFFFB)]
        sound += [_tlv(1, b"\0\x0a"), _tlv(2, b"\3"), _tlv(3), _tlv(4, frames.mac_bytes(frames.mac(7)))]
        bad = {
            "action type": _tlv(99),
            "action length": _tlv(0, bytes(12)),
            "port": _tlv(0, b"\xff\x10"),
            "vlan": _tlv(1, b"\x20\0"),
            "experimenter": _BAD_ACTIONS["experimenter"],
        }
        return bad.get(fault) or b"".join(self.random.choices(sound, k=self.random.randint(0, 3)))

    def _flow_mod(self) -> Request:
        random = self.random
        command = random.choice([0, 0, 0, 0, 1, 2, 3, 4])
        faults = [
            "action type",
            "action length",
            "port",
            "vlan",
            "experimenter",
            "command",
            "emergency",
            "buffer",
        ]
        fault = self._fault(*faults) if command == 0 else ""
        # The bits of the input port, the VLAN, the type, the protocol, and the destination port.
        fixed = random.choice([0, 1, 2, 0x10, 0x30, 0xB0])
        match = struct.pack("!IH12xH2xHxB2x8xHH", 0x3FFFFF & ~fixed, 1, 10, frames.IPV4, frames.TCP, 0, 80)
        rest = struct.pack(
            "!QHHHHIHH",
            random.choice([0, 1, 2]),
            9 if fault == "command" else command,
            random.choice([0, 900]) * (fault != "emergency"),
            0,
            random.choice([5, 6]),
            7 if fault == "buffer" else NO_BUFFER,
            random.choice([0xFFFF, 1]) if command > 2 else 0xFFFF,
            4 if fault == "emergency" else random.choice([0, 0, 1, 2]) * (not fault),
        )
        return f"flow-mod {command} {fault}", 14, match + rest + self._actions(fault) * (command < 3)

    def _packet_out(self) -> Request:
        fault = self._fault("buffer", "input port", "action type", "port")
        actions = self._actions(fault) if fault else _tlv(0, b"\0\2")
        buffer, port = 7 if fault == "buffer" else NO_BUFFER, 0xFFF9 if fault == "input port" else 0xFFFF
        fixed = struct.pack("!IHH", buffer, port, len(actions))
        return f"packet-out {fault}", 13, fixed + actions + frames.probe(frames.mac(1))

    def _role(self) -> Request:
        role = self.random.choice([0, 0, 0, 1, 1, 2, 9])
        return f"role {role}", 4, struct.pack("!III", NICIRA, 10, role)
