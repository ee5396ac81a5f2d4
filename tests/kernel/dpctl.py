"""The kernel's side of things, as Open vSwitch's own tool shows it."""

import errno
import os
import re
from collections.abc import Iterator

from lab import Daemon, Host, wait_for
from lab.namespace import Namespace
from lab.prerequisites import require


def dpctl(namespace: Namespace, *arguments: object) -> str:
    require("ovs-dpctl")
    return namespace.run("ovs-dpctl", *arguments).stdout


def datapaths(namespace: Namespace) -> list[str]:
    return sorted(name for name in namespace.devices() if name.startswith("troupe-"))


def kernel_flows(namespace: Namespace) -> dict[str, str]:
    """Each flow's text, by its UFID."""
    [name] = datapaths(namespace)
    return dict(re.findall(r"^ufid:(\S+), (.*)$", dpctl(namespace, "-m", "dump-flows", name), re.MULTILINE))


def cache(daemon: Daemon, sender: Host, frame: bytes, receiver: Host, copy: bytes | None = None) -> None:
    """Repeats a frame until the kernel forwards it by itself. Every repetition must arrive."""

    def is_cached() -> bool:
        before = daemon.metric("troupe_datapath_hits_total")
        sender.send(frame)
        if not receiver.wire.take(copy or frame):
            raise RuntimeError(f"{frame.hex()} did not arrive; these did: {receiver.wire.drain()}")
        return daemon.metric("troupe_datapath_hits_total") > before

    wait_for(is_cached, f"a cached flow for {frame.hex()}")


class KernelLog:
    """The kernel's messages from now on."""

    def __init__(self) -> None:
        self._fd = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
        os.lseek(self._fd, 0, os.SEEK_END)

    def close(self) -> None:
        os.close(self._fd)

    def complaints(self) -> list[str]:
        """Those about a request that the module refused."""
        return [line for line in self._lines() if re.search(r"openvswitch: |netlink: ", line)]

    def _lines(self) -> Iterator[str]:
        while True:
            try:
                yield os.read(self._fd, 8192).decode(errors="replace")
            except BlockingIOError:
                return
            except OSError as error:
                # Messages were overwritten, and reading goes on with the oldest that is left.
                if error.errno != errno.EPIPE:
                    raise
