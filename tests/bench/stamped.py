"""Frames that time their own way through a switch."""

import contextlib
import socket
import struct
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from threading import Event

from bench.trial import Trial
from lab import PATIENCE, Host, frames

# Seconds between frames, and so the resolution of the figures.
INTERVAL = 0.0002
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 33, 35
_ETH_P_ALL = 3
_SEND_TIME = struct.Struct("d")


class Stamps:
    """The kernel's times for a sender's frames as they pass a host: its own, or the receiver."""

    def __init__(self, trial: Trial, sender: Host, at: Host) -> None:
        self._header = frames.ethernet(sender.mac, sender.mac, frames.EXPERIMENTAL)[6:]
        self._socket = trial.lab.own(at.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 32 << 20)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        # Only a socket for every type sees what leaves.
        self._socket.bind(("eth0", _ETH_P_ALL if at is sender else frames.EXPERIMENTAL))
        self._socket.setblocking(False)
        self._times: dict[float, float] = {}

    def read(self) -> dict[float, float]:
        """Those so far, by the time of sending that each frame bears."""
        while True:
            try:
                frame, [(_, _, stamp)], _, _ = self._socket.recvmsg(100, 64)
            except BlockingIOError:
                return self._times
            if frame.startswith(self._header, 6):
                seconds, nanoseconds = struct.unpack("ll", stamp)
                self._times.setdefault(_SEND_TIME.unpack_from(frame, 14)[0], seconds + nanoseconds / 1e9)


class Direction:
    """Frames that bear their time of sending, and are stamped by the kernel when they arrive."""

    def __init__(self, trial: Trial, sender: Host, receiver: Host) -> None:
        self._header = frames.ethernet(sender.mac, receiver.mac, frames.EXPERIMENTAL)
        self._out = trial.lab.own(sender.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self._out.bind(("eth0", 0))
        self.arrivals = Stamps(trial, sender, receiver)

    def send(self, to: str | None = None) -> float:
        """Returns the time of sending."""
        header, now = self._header if to is None else frames.mac_bytes(to) + self._header[6:], time.time()
        self._out.send(header + _SEND_TIME.pack(now).ljust(46, b"\0"))
        return now

    def delivered_since(self, moment: float) -> bool:
        return max(self.arrivals.read(), default=0) > moment

    def silence(self, began: float, cut: float) -> float:
        """The longest gap beyond the usual one, from the cut's start until a later frame arrived."""
        arrivals = self.arrivals.read()
        recovered = min(arrived for sent, arrived in arrivals.items() if sent > cut)
        gaps = pairwise(sorted(arrivals.values()))
        longest = max(later - earlier for earlier, later in gaps if began < later <= recovered)
        return max(longest - INTERVAL, 0)


@contextlib.contextmanager
def streaming(*senders: Callable[[], object], interval: float = INTERVAL) -> Iterator[None]:
    """Meanwhile, calls each sender once in every interval."""
    stop = Event()

    def stream() -> None:
        deadline = time.monotonic() + 20 * PATIENCE
        while not stop.is_set() and time.monotonic() < deadline:
            for send in senders:
                send()
            time.sleep(interval - time.monotonic() % interval)

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(stream)
        try:
            yield
        finally:
            stop.set()
        running.result()
