"""Collectors on the switch's loopback. The decoding is left to tshark and nfdump."""

import json
import socket
import struct
from typing import Any

from lab import Lab, frames

_SO_RCVBUFFORCE = 33
_RAW_IP = 101


class Recorder:
    """Keeps the datagrams that reach a port which tshark knows."""

    def __init__(self, lab: Lab, port: int) -> None:
        self._lab, self._port = lab, port
        self._datagrams: list[bytes] = []
        self._socket = lab.own(lab.switch.socket(kind=socket.SOCK_DGRAM))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 8 << 20)
        self._socket.bind(("127.0.0.1", port))
        self._socket.setblocking(False)

    def datagrams(self) -> list[bytes]:
        try:
            while True:
                self._datagrams.append(self._socket.recv(2000))
        except BlockingIOError:
            return self._datagrams

    def packets(self) -> list[bytes]:
        segments = [frames.udp(self._port, self._port, each) for each in self.datagrams()]
        return [frames.ipv4("127.0.0.1", "127.0.0.1", frames.UDP, each) for each in segments]


def dissect(lab: Lab, *recorders: Recorder) -> list[dict[str, Any]]:
    """The layers of each datagram. Fails on any that tshark finds malformed or out of sequence."""
    capture = lab.folder / "export.pcap"
    packets = [packet for recorder in recorders for packet in recorder.packets()]
    entries = [struct.pack("IIII", 0, 0, len(packet), len(packet)) + packet for packet in packets]
    capture.write_bytes(struct.pack("IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, _RAW_IP) + b"".join(entries))
    text = lab.switch.run("tshark", "-n", "-r", capture, "-T", "json", "--no-duplicate-keys").stdout
    for complaint in "_ws.malformed", "cflow.unexpected_sequence_number", "cflow.no_template_found":
        assert complaint not in text, text[: text.index(complaint) + 500][-2500:]
    return [packet["_source"]["layers"] for packet in json.loads(text)]


def having(field: str, tree: object) -> list[dict[str, Any]]:
    """Every part of a dissection that has this field, in order."""
    if isinstance(tree, list):
        return [found for item in tree for found in having(field, item)]
    if not isinstance(tree, dict):
        return []
    return [tree] if field in tree else having(field, list(tree.values()))


def value(field: str, tree: object) -> str:
    return having(field, tree)[0][field]


class Nfcapd:
    def __init__(self, lab: Lab, port: int) -> None:
        self._lab, self._port = lab, port
        self._folder = lab.folder / f"nfcapd{port}"
        self._folder.mkdir()
        self._process = lab.spawn("nfcapd", "-4", "-b", "127.0.0.1", "-p", port, "-w", self._folder)

    def is_waiting(self) -> bool:
        """Whether it listens, and has read all that was sent to it."""
        with self._lab.switch.entered(), open("/proc/thread-self/net/udp") as table:
            rows = [line.split() for line in table]
        return any(row[1].endswith(f":{self._port:04X}") and row[4].endswith(":00000000") for row in rows)

    def flows(self) -> list[dict[str, Any]]:
        self._process.stop()
        return json.loads(self._lab.switch.run("nfdump", "-R", self._folder, "-o", "json").stdout)
