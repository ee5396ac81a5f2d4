"""Data through the hosts' own stacks, offloads and all, checked byte for byte."""

import random
import socket
from concurrent.futures import ThreadPoolExecutor

from lab.host import Host
from lab.namespace import Namespace

_UDP_SEGMENT = 103


def _family(address: str) -> int:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def _forget_captures(*ends: Namespace) -> None:
    # Bulk traffic would leave no room for the frames that a test looks for next.
    for end in ends:
        if isinstance(end, Host):
            end.wire.drain()


def tcp_transfer(client: Namespace, server: Namespace, size: int = 2 << 20, address: str = "") -> None:
    """Sends `size` bytes to the server's `address`, by default that of a Host's eth0."""
    address = address or server.address
    data = random.Random(size).randbytes(size)
    with server.socket(_family(address)) as listener, client.socket(_family(address)) as sender:
        listener.bind((address, 0))
        listener.listen()
        sender.connect(listener.getsockname())
        receiver, _ = listener.accept()
        receiver.settimeout(listener.gettimeout())
        with ThreadPoolExecutor(1) as pool, receiver, receiver.makefile("rb") as stream:
            sending = pool.submit(sender.sendall, data)
            is_intact = stream.read(size) == data
            sending.result()
    _forget_captures(client, server)
    assert is_intact, "TCP delivered other bytes than were sent"


def udp_transfer(
    client: Namespace,
    server: Namespace,
    size: int = 1200,
    count: int = 10,
    address: str = "",
    segments: int = 1,
) -> None:
    """Makes `count` sends, each of `segments` datagrams of `size` bytes, and loses none."""
    address = address or server.address
    generator = random.Random(size)
    with (
        server.socket(_family(address), socket.SOCK_DGRAM) as receiver,
        client.socket(_family(address), socket.SOCK_DGRAM) as sender,
    ):
        receiver.bind((address, 0))
        if segments > 1:
            sender.setsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT, size)
        for _ in range(count):
            datagrams = [generator.randbytes(size) for _ in range(segments)]
            sender.sendto(b"".join(datagrams), receiver.getsockname())
            is_intact = {receiver.recv(65536) for _ in datagrams} == set(datagrams)
            assert is_intact, "UDP delivered other bytes than were sent"
    _forget_captures(client, server)
