"""A machine at the end of a cable."""

import socket
from pathlib import Path

from lab import frames
from lab.namespace import Namespace
from lab.waiting import PATIENCE, wait_for
from lab.wire import Wanted, Wire


class Host(Namespace):
    """Its device is `eth0`, and the cable's other end is the switch's device `port`."""

    wire: Wire

    def __init__(self, number: int, ipv6: bool = False) -> None:
        super().__init__(ipv6)
        self.port = f"p{number}"
        self.mac = frames.mac(number)
        self.address = f"10.0.0.{number}"

    def __repr__(self) -> str:
        return f"<host on {self.port}>"

    def send(self, *raw_frames: bytes) -> None:
        self.wire.send(*raw_frames)

    def expect(self, wanted: Wanted, count: int = 1, timeout: float = PATIENCE) -> list[bytes]:
        return self.wire.expect(wanted, count, timeout)

    def probe(self, to: "Host | str" = frames.BROADCAST, vlan: int | None = None, size: int = 60) -> bytes:
        """Builds a probe from this host."""
        return frames.probe(self.mac, to.mac if isinstance(to, Host) else to, vlan, size)

    def udp_frame(self, to: "Host", src_port: int, dst_port: int, payload: bytes = b"") -> bytes:
        packet = frames.ipv4(self.address, to.address, frames.UDP, frames.udp(src_port, dst_port, payload))
        return frames.ethernet(self.mac, to.mac, frames.IPV4, packet)

    def ping(self, to: "Host | str", timeout: float = 1) -> bool:
        """Whether one echo request, through this host's IPv4 stack, is answered in time."""
        self.sysctl("net/ipv4/ping_group_range", "0 0")
        with self.socket(kind=socket.SOCK_DGRAM, protocol=socket.IPPROTO_ICMP) as echo:
            echo.settimeout(timeout)
            try:
                echo.sendto(frames.icmp(8), (to.address if isinstance(to, Host) else to, 0))
                return bool(echo.recv(100))
            except OSError:
                return False

    def tcp_retransmissions(self) -> int:
        with self.entered():
            lines = Path("/proc/thread-self/net/snmp").read_text().splitlines()
        names, values = (line.split() for line in lines if line.startswith("Tcp:"))
        return int(values[names.index("RetransSegs")])

    def wait_reachable(self, to: "Host | str") -> None:
        wait_for(lambda: self.ping(to), f"{self} to reach {to}")
