"""As much of a controller as the benchmarks need."""

import socket
import struct
import time
from collections.abc import Iterator

from bench.trial import Trial
from lab import Daemon, OpenVSwitch, frames

_SECONDS = 600
_HEADER = struct.Struct("!BBHI")
_OPENFLOW_13, _HELLO, _ERROR, _FLOW_MOD, _BARRIER_REQUEST, _BARRIER_REPLY = 4, 0, 1, 14, 20, 21


def rules(count: int) -> Iterator[tuple[int, int, int]]:
    """A destination, a TCP port and an output for each. The destinations are all different, and scattered."""
    for number in range(count):
        yield 10 << 24 | number * 0x9E3779 % (1 << 24), 1 + number % 1000, 1 + number % 2


def _message(kind: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(_OPENFLOW_13, kind, _HEADER.size + len(body), 0) + body


def _flow_mod(match: bytes, output: int) -> bytes:
    fixed = struct.pack("!20xxxHIII4x", 100, *[0xFFFF_FFFF] * 3)
    return _message(_FLOW_MOD, fixed + match + struct.pack("!HH4xHHI8x", 4, 24, 0, 16, output))


def many_rules(count: int) -> bytes:
    def match(address: int, tcp_port: int) -> bytes:
        fields = 0x8000_0A02, 0x0800, 0x8000_1401, 6, 0x8000_1804, address, 0x8000_1C02, tcp_port
        return struct.pack("!HHIHIBIIIH3x", 1, 29, *fields)

    return b"".join(_flow_mod(match(address, tcp_port), output) for address, tcp_port, output in rules(count))


def steering_rule(destination: str, output: int) -> bytes:
    return _flow_mod(struct.pack("!HHI6s2x", 1, 14, 0x8000_0606, frames.mac_bytes(destination)), output)


class Controller:
    def __init__(self, trial: Trial, switch: Daemon | OpenVSwitch, timeout: float = _SECONDS) -> None:
        self._stream = trial.lab.switch.socket(socket.AF_UNIX)
        self._stream.settimeout(timeout)
        self._stream.connect(switch.mgmt().removeprefix("unix:"))
        self._replies = self._stream.makefile("rb")
        self.apply(_message(_HELLO))

    def __enter__(self) -> "Controller":
        return self

    def __exit__(self, *_: object) -> None:
        self._replies.close()
        self._stream.close()

    def apply(self, requests: bytes) -> float:
        """Sends the requests and a barrier, and returns the seconds until its reply."""
        requests += _message(_BARRIER_REQUEST)
        start, kind = time.monotonic(), None
        self._stream.sendall(requests)
        while kind != _BARRIER_REPLY:
            _, kind, length, _ = _HEADER.unpack(self._replies.read(_HEADER.size))
            body = self._replies.read(length - _HEADER.size)
            assert kind != _ERROR, body.hex()
        return time.monotonic() - start


def ofctl(trial: Trial, switch: Daemon | OpenVSwitch, command: str, *arguments: object) -> str:
    words = "ovs-ofctl", "--protocols=OpenFlow13", "--no-names", command, switch.mgmt(), *arguments
    return trial.lab.switch.run(*words, timeout=_SECONDS).stdout
