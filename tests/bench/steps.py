"""Work that several benchmarks give a switch."""

import re
import socket
import time
from pathlib import Path

from bench.trial import Trial
from lab import PATIENCE, Daemon, Host, OpenVSwitch, Process, Wire, frames, wait_for

# 64 bytes on a wire, which adds the frame check sequence.
FRAME_SIZE = 60
_SO_RCVBUFFORCE = 33


def packet_socket(trial: Trial, host: Host, ethertype: int) -> socket.socket:
    made = trial.lab.own(host.socket(socket.AF_PACKET, socket.SOCK_RAW))
    made.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
    made.bind(("eth0", ethertype))
    return made


def write_frames(trial: Trial, sender: Host, sources: list[str], destinations: list[str]) -> Path:
    """A file of small frames, one from each source to each destination."""
    packet = frames.ipv4(sender.address, "10.0.0.200", frames.UDP, frames.udp(1024, 9, bytes(18)))
    path = trial.lab.folder / f"frames-{sender.port}"
    path.write_bytes(
        b"".join(frames.ethernet(a, b, frames.IPV4, packet) for a in sources for b in destinations)
    )
    return path


def flood(trial: Trial, sender: Host, command: str, path: Path, seconds: float = 10 * PATIENCE) -> Process:
    """`command` is tests/traffic's `send` or `scan`."""
    return trial.traffic(packet_socket(trial, sender, 0), command, path, FRAME_SIZE, seconds)


def delivered_rate(trial: Trial, command: str, *sinks: tuple[Host, Path]) -> float:
    """The right frames that arrive in a second, at all of the sinks. `command` is `count` or `count-scan`."""
    counters = [
        trial.traffic(packet_socket(trial, host, frames.IPV4), command, path, FRAME_SIZE, trial.seconds)
        for host, path in sinks
    ]
    reports = [trial.report_of(counter) for counter in counters]
    assert all(report["right"] and not report["wrong"] for report in reports), reports
    return sum(report["right"] / report["seconds"] for report in reports)


def cached_rate(trial: Trial, sender: Host, receiver: Host, side: int) -> float:
    """Every one of `side` sources sends to every one of `side` destinations, and each pair is a flow."""
    sources, destinations = ([frames.mac(base + n) for n in range(side)] for base in (0x1000, 0x2000))
    teacher = Wire(receiver, "eth0")
    teacher.send(*(frames.probe(address, sender.mac) for address in destinations))
    teacher.close()
    path = write_frames(trial, sender, sources, destinations)
    sending = flood(trial, sender, "send", path)
    # The caches fill.
    time.sleep(trial.seconds * (1 + side // 200))
    rate = delivered_rate(trial, "count", (receiver, path))
    assert sending.is_running(), sending.log
    sending.close()
    return rate


def cached_flows(switch: Daemon | OpenVSwitch) -> int:
    return _flows_and_limit(switch)[0]


def _flows_and_limit(switch: Daemon | OpenVSwitch) -> tuple[int, int]:
    flows, limit = re.search(r"current (\d+).*limit (\d+)", switch.appctl("upcall/show")).groups()
    return int(flows), int(limit)


def fill_cache(switch: Daemon | OpenVSwitch, near: Wire, far: Wire, count: int) -> None:
    """Makes or refreshes at least `count` flows, one for each pair of addresses.

    Open vSwitch lowers its limit when it revalidates slowly, and then gets only that many.
    """
    side = int(count**0.5) + 2
    sources, destinations = ([frames.mac(base + n) for n in range(side)] for base in (0x1000, 0x2000))
    far.send(*(frames.probe(address, sources[0]) for address in destinations))

    def is_full() -> bool:
        for source in sources * 2:
            near.send(*(frames.probe(source, to) for to in destinations))
            time.sleep(0.001)
        far.drain()
        flows, limit = _flows_and_limit(switch)
        return flows >= min(count, limit)

    wait_for(is_full, f"{count} cached flows", 10 * PATIENCE)
