"""Loading OpenFlow rules: the time that it takes, and the memory that they hold."""

import ipaddress
import socket
import struct
import time
from collections.abc import Iterator
from functools import partial

from bench import OVS, TROUPE, Benchmark, Figure, Trial
from lab import Daemon, OpenVSwitch

_USUAL, _LARGE, _QUICK = 100_000, 1_000_000, 500
_SECONDS = 600
_HEADER = struct.Struct("!BBHI")
_OPENFLOW_13, _HELLO, _ERROR, _FLOW_MOD, _BARRIER_REQUEST, _BARRIER_REPLY = 4, 0, 1, 14, 20, 21


def _rules(count: int) -> Iterator[tuple[int, int, int]]:
    """A destination, a TCP port and an output for each. The destinations are all different, and scattered."""
    for number in range(count):
        yield 10 << 24 | number * 0x9E3779 % (1 << 24), 1 + number % 1000, 1 + number % 2


def _message(kind: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(_OPENFLOW_13, kind, _HEADER.size + len(body), 0) + body


def _flow_mod(address: int, tcp_port: int, output: int) -> bytes:
    fixed = struct.pack("!20xxxHIII4x", 100, *[0xFFFF_FFFF] * 3)
    fields = 0x8000_0A02, 0x0800, 0x8000_1401, 6, 0x8000_1804, address, 0x8000_1C02, tcp_port
    match = struct.pack("!HHIHIBIIIH3x", 1, 29, *fields)
    return _message(_FLOW_MOD, fixed + match + struct.pack("!HH4xHHI8x", 4, 24, 0, 16, output))


def _start(trial: Trial) -> Daemon | OpenVSwitch:
    switch = trial.start(*trial.hosts(2))
    assert switch is not None
    return switch


def _ofctl(trial: Trial, switch: Daemon | OpenVSwitch, command: str, *arguments: object) -> str:
    words = "ovs-ofctl", "--protocols=OpenFlow13", "--no-names", command, switch.mgmt(), *arguments
    return trial.lab.switch.run(*words, timeout=_SECONDS).stdout


def _check_count(trial: Trial, switch: Daemon | OpenVSwitch, count: int) -> None:
    reply = _ofctl(trial, switch, "dump-aggregate", "tcp")
    assert reply.split()[-1] == f"flow_count={count}", reply


def by_ofctl(trial: Trial) -> dict[Figure, float]:
    """`ovs-ofctl` waits for a barrier after each rule."""
    count, path = _QUICK if trial.is_quick else _USUAL, trial.lab.folder / "rules"
    line = "priority=100,tcp,nw_dst={},tp_dst={},actions=output:{}\n"
    path.write_text("".join(line.format(ipaddress.IPv4Address(to), *rest) for to, *rest in _rules(count)))
    switch = _start(trial)
    start = time.monotonic()
    _ofctl(trial, switch, "add-flows", path)
    seconds = time.monotonic() - start
    _check_count(trial, switch, count)
    return {Figure(f"{_USUAL:,} rules by ovs-ofctl add-flows", "s", at_most=1 / 1.5): seconds}


def streamed(size: int, trial: Trial) -> dict[Figure, float]:
    count = _QUICK if trial.is_quick else size
    requests = b"".join(_flow_mod(*rule) for rule in _rules(count)) + _message(_BARRIER_REQUEST)
    switch = _start(trial)
    with trial.lab.switch.socket(socket.AF_UNIX) as stream, stream.makefile("rb") as replies:
        stream.settimeout(_SECONDS)
        stream.connect(switch.mgmt().removeprefix("unix:"))
        stream.sendall(_message(_HELLO))
        start, kind = time.monotonic(), None
        stream.sendall(requests)
        while kind != _BARRIER_REPLY:
            _, kind, length, _ = _HEADER.unpack(replies.read(_HEADER.size))
            body = replies.read(length - _HEADER.size)
            assert kind != _ERROR, body.hex()
        seconds = time.monotonic() - start
    resident = trial.processes[0].resident_bytes()
    _check_count(trial, switch, count)
    each = Figure(f"{size:,} rules, streamed with one barrier", "µs/rule", at_most=1 / 3)
    memory = Figure(f"Memory with {size:,} rules, resident", "MB", at_most=0.5)
    return {each: 1e6 * seconds / count, memory: resident / 1e6}


BENCHMARKS = [
    Benchmark("add-flows", by_ofctl, switches=(TROUPE, OVS)),
    Benchmark("rules", partial(streamed, _USUAL), switches=(TROUPE, OVS)),
    Benchmark("rules-1m", partial(streamed, _LARGE), switches=(TROUPE, OVS)),
]
