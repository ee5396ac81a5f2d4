"""Raw frames on one device."""

import errno
import select
import socket
import struct
import time
from collections.abc import Callable

from lab.namespace import Namespace
from lab.waiting import PATIENCE

_ETH_P_ALL = 3
_SOL_PACKET, _PACKET_AUXDATA, _PACKET_IGNORE_OUTGOING = 263, 8, 23
_SO_RCVBUFFORCE = 33
_TP_STATUS_VLAN_VALID = 1 << 4
_AUXDATA = struct.Struct("IIIHHHH")

# A whole frame, or a test of one.
Wanted = bytes | Callable[[bytes], object]


class Wire:
    """Sends frames, and captures those that arrive from its creation on (about 30,000 small ones)."""

    def __init__(self, namespace: Namespace, device: str) -> None:
        self.device = device
        self._unread: list[bytes] = []
        self._socket = namespace.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.settimeout(None)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 << 20)
        with namespace.entered():
            self._socket.bind((device, _ETH_P_ALL))

    def close(self) -> None:
        self._socket.close()

    def send(self, *frames: bytes) -> None:
        # A device that was down leaves one error behind, which would fail the next send.
        self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        for frame in frames:
            self._socket.send(frame)

    def drain(self) -> list[bytes]:
        """Takes every frame that has arrived and was not taken before."""
        self._read()
        taken, self._unread = self._unread, []
        return taken

    def take(self, wanted: Wanted, count: int = 1, timeout: float = PATIENCE) -> list[bytes]:
        """Takes up to `count` matching frames, as soon as they are there, and leaves the others."""
        matches = wanted if callable(wanted) else wanted.__eq__
        deadline = time.monotonic() + timeout
        taken, others = [], []
        while True:
            for frame in self.drain():
                (taken if len(taken) < count and matches(frame) else others).append(frame)
            left = deadline - time.monotonic()
            if len(taken) == count or left <= 0:
                self._unread = others
                return taken
            poller = select.poll()
            poller.register(self._socket, select.POLLIN)
            poller.poll(left * 1000)

    def expect(self, wanted: Wanted, count: int = 1, timeout: float = PATIENCE) -> list[bytes]:
        """Like `take`, but fails unless all come."""
        taken = self.take(wanted, count, timeout)
        if len(taken) < count:
            what = wanted if callable(wanted) else wanted[:80].hex()
            others = [frame[:80].hex() for frame in self._unread[-5:]]
            raise AssertionError(f"{self.device} got {len(taken)} of {count}: {what}; last others: {others}")
        return taken

    def _read(self) -> None:
        room = socket.CMSG_SPACE(_AUXDATA.size)
        while True:
            try:
                frame, [(_, _, auxdata)], _, _ = self._socket.recvmsg(66_000, room, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            except OSError as error:
                if error.errno != errno.ENETDOWN:
                    raise
                continue
            # The kernel takes the outer tag off before any socket sees the frame.
            status, *_, tci, tpid = _AUXDATA.unpack(auxdata)
            if status & _TP_STATUS_VLAN_VALID:
                frame = frame[:12] + struct.pack("!HH", tpid, tci) + frame[12:]
            self._unread.append(frame)
