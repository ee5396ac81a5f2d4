"""The lab's own instruments, on switches that are known to work."""

import socket

import pytest

from lab import frames, tcp_transfer, udp_transfer

pytestmark = pytest.mark.userspace_only


def test_the_instruments_tell_right_from_wrong(lab):
    h1, h2, h3 = lab.hosts(3)
    assert not h1.ping(h2, timeout=0.1)
    lab.switch.ip("link add hub up type bridge", *(f"link set p{n} master hub" for n in (1, 2, 3)))
    h1.wait_reachable(h2)
    tcp_transfer(h1, h2)
    udp_transfer(h1, h2, segments=4)
    lab.check_delivery(h1, h1.probe(vlan=7), [h2, h3])
    with pytest.raises(AssertionError, match="should not.*p3"):
        lab.check_delivery(h1, h1.probe(), [h2])
    with pytest.raises(AssertionError, match="got 0 of 1"):
        h3.expect(h1.probe(), timeout=0.05)

    # The receiver's stack verifies both checksums of a built frame.
    with h2.socket(kind=socket.SOCK_DGRAM) as receiver:
        receiver.bind((h2.address, 9))
        h1.send(h1.udp_frame(h2, 1, 9, b"odd"))
        assert receiver.recv(10) == b"odd"


def test_open_vswitch_runs_as_a_peer(lab):
    h1, h2 = lab.hosts(2)
    lab.ovs(lab.switch).add_bridge("br0", "p1 tag=10", "p2")
    frame = h1.probe()
    lab.check_delivery(h1, frame, {h2: frames.tagged(frame, 10)})
