"""Network namespaces that have no name, and so end with their last user."""

import contextlib
import ctypes
import fcntl
import ipaddress
import json
import os
import socket
import struct
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lab.waiting import PATIENCE

_CLONE_NEWNET = 0x40000000
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK = 0x8913, 0x8914, 0x8916, 0x891C
_IFF_UP = 1
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int, call: str) -> None:
    if result != 0:
        number = ctypes.get_errno()
        raise OSError(number, f"{call}: {os.strerror(number)} (the lab needs root)")


def _open_current() -> int:
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    home = _open_current()
    try:
        yield
    finally:
        result = _libc.setns(home, _CLONE_NEWNET)
        os.close(home)
        _check(result, "setns")


class Namespace:
    """Starting a process is slow under emulation, so the common operations start none."""

    def __init__(self, ipv6: bool = False) -> None:
        with _returning():
            _check(_libc.unshare(_CLONE_NEWNET), "unshare")
            self._fd = _open_current()
        # What `ip link set DEVICE netns PATH` and `nsenter --net=PATH` take.
        self.path = f"/proc/{os.getpid()}/fd/{self._fd}"
        # Without IPv6, a device sends nothing unasked.
        self.sysctl("net/ipv6/conf/default/disable_ipv6", int(not ipv6))
        self.sysctl("net/ipv6/conf/default/accept_dad", 0)
        self.set_link("lo", up=True)

    def close(self) -> None:
        os.close(self._fd)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Moves this thread in. Sockets and processes made meanwhile stay here."""
        with _returning():
            _check(_libc.setns(self._fd, _CLONE_NEWNET), "setns")
            yield

    def socket(
        self, family: int = socket.AF_INET, kind: int = socket.SOCK_STREAM, protocol: int = 0
    ) -> socket.socket:
        with self.entered():
            made = socket.socket(family, kind, protocol)
        made.settimeout(PATIENCE)
        return made

    def run(self, *command: object, check: bool = True, **options: Any) -> subprocess.CompletedProcess[str]:
        """Runs a command to its end. The options are those of `subprocess.run`."""
        words = [str(word) for word in command]
        options = {"timeout": 2 * PATIENCE, "capture_output": True, "text": True} | options
        with self.entered():
            done = subprocess.run(words, **options)
        if check and done.returncode != 0:
            raise AssertionError(f"{words} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done

    def ip(self, *commands: str) -> str:
        """Runs commands such as "link del p1" in one `ip` process."""
        return self.run("ip", "-batch", "-", input="\n".join(commands) + "\n").stdout

    def link(self, device: str) -> dict[str, Any]:
        return json.loads(self.run("ip", "-json", "-details", "link", "show", "dev", device).stdout)[0]

    def devices(self) -> set[str]:
        with self.entered():
            return {name for _, name in socket.if_nameindex()}

    def sysctl(self, key: str, value: object) -> None:
        with self.entered():
            Path("/proc/sys", key).write_text(str(value))

    def set_link(self, device: str, up: bool) -> None:
        (flags,) = struct.unpack_from("H", self._ioctl(_SIOCGIFFLAGS, device, b""))
        self._ioctl(_SIOCSIFFLAGS, device, struct.pack("H", flags | _IFF_UP if up else flags & ~_IFF_UP))

    def set_address(self, device: str, address: str) -> None:
        """Sets the device's IPv4 address, such as "10.0.0.1/24", and brings it up."""
        parsed = ipaddress.IPv4Interface(address)
        for request, value in (_SIOCSIFADDR, parsed.ip), (_SIOCSIFNETMASK, parsed.netmask):
            self._ioctl(request, device, struct.pack("HH4s", socket.AF_INET, 0, value.packed))
        self.set_link(device, up=True)

    def _ioctl(self, request: int, device: str, argument: bytes) -> bytes:
        with self.socket(kind=socket.SOCK_DGRAM) as handle:
            return fcntl.ioctl(handle, request, struct.pack("16s24s", device.encode(), argument))[16:]
