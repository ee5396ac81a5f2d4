"""Whatever Linux and other programs do to devices, no port is left dead."""

import fcntl
import os
import signal
import socket
import struct
import subprocess

import pytest

from lab import bridge, frames, port, udp_transfer, wait_for

UDP_SEGMENT = 103

pytestmark = pytest.mark.smoke


def mtu(lab, device):
    return lab.switch.link(device)["mtu"]


@pytest.mark.userspace_only
def test_a_deleted_internal_device_is_made_again_once(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    for _ in range(2):
        before = lab.switch.link("br0")["ifindex"]
        lab.switch.ip("link del br0")
        wait_for(lambda before=before: lab.switch.link("br0")["ifindex"] != before, "a new br0")
        lab.switch.set_address("br0", "10.0.0.99/24")
        h1.wait_reachable("10.0.0.99")
    assert daemon.log.count("attached to a new device") == 2
    assert daemon.log.count('"p1" is') == 1


def test_events_from_before_an_overflow_do_not_undo_later_ones(lab):
    h1, h2 = lab.hosts(2)
    lab.switch.ip("link add busy up type veth peer name busy2")
    daemon = lab.br0(h1, h2)
    daemon.process.signal(signal.SIGSTOP)
    lab.switch.ip("link set p2 down", *(f"link set busy mtu {1400 + n % 2}" for n in range(6000)))
    lab.switch.ip("link set p2 up", "link set p1 mtu 1300")
    daemon.process.signal(signal.SIGCONT)
    wait_for(lambda: mtu(lab, "br0") == 1300, "the daemon to catch up")
    h1.wait_reachable(h2)


def test_an_alias_need_not_be_utf8(lab):
    h1, h2 = lab.hosts(2)
    with lab.switch.entered():
        subprocess.run([b"ip", b"link", b"set", b"p2", b"alias", b"B\xfcro"], check=True)
    lab.br0(h1, h2)
    lab.check_delivery(h1, h1.probe(), [h2])


def test_an_internal_port_takes_the_least_mtu_unless_it_was_set_by_hand(lab):
    (wide,), (narrow,) = lab.hosts(1, mtu=9000), lab.hosts(1, mtu=1400)
    daemon = lab.br0(wide, port("in0", type="internal"))
    assert (mtu(lab, "br0"), mtu(lab, "in0")) == (9000, 9000)
    lab.switch.set_address("br0", "10.0.0.99/24")
    udp_transfer(wide, lab.switch, size=8000, count=3, address="10.0.0.99")

    lab.switch.ip("link set in0 mtu 4000")
    daemon.cli("add-port", "br0", narrow.port)
    assert (mtu(lab, "br0"), mtu(lab, "in0")) == (1400, 4000)
    daemon.write_config({"bridge": [bridge("br0", wide, port("in0", type="internal"), enforce_devices=True)]})
    daemon.cli("reload")
    lab.switch.ip("link set in0 mtu 4001")
    wait_for(lambda: mtu(lab, "in0") == 1400, "the MTU to be put back")


def test_a_request_for_the_mtu_that_was_inherited_overrides_one_set_by_hand(lab):
    (wide,) = lab.hosts(1, mtu=9000)
    daemon = lab.br0(wide)
    lab.switch.ip("link set br0 mtu 1600")
    daemon.write_config({"bridge": [bridge("br0", wide, port("br0", mtu_request=9000))]})
    daemon.cli("reload")
    wait_for(lambda: mtu(lab, "br0") == 9000)


@pytest.mark.kernel_only
def test_lro_is_turned_off_on_the_userspace_datapath(lab):
    # An empty Linux bond is the one virtual device that has it.
    lab.switch.ip("link add lag type bond")
    lab.switch.run("ethtool", "-K", "lag", "lro", "on")
    lab.datapath = "userspace"
    lab.br0("lag")
    assert "large-receive-offload: off" in lab.switch.run("ethtool", "-k", "lag").stdout


@pytest.mark.kernel_only
def test_a_device_that_is_taken_out_of_the_kernel_datapath_is_put_back(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    lab.switch.run("ovs-dpctl", "del-if", daemon.json("show")["datapath"]["name"], h2.port)
    h1.wait_reachable(h2)


def test_segmented_udp_does_not_silence_a_port(lab):
    """Linux 6.1 cannot describe it to a packet socket."""
    lab.datapath = "userspace"
    h1, h2 = lab.hosts(2)
    lab.br0(h1, h2)
    h1.wait_reachable(h2)
    with h1.socket(kind=socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1200)
        udp.sendto(bytes(2400), (h2.address, 4433))
    h1.wait_reachable(h2)


def test_a_guests_fragmentation_offload_is_counted_and_does_not_silence_its_port(lab):
    lab.datapath = "userspace"
    (h1,) = lab.hosts(1)
    with lab.switch.entered():
        guest = lab.own(os.fdopen(os.open("/dev/net/tun", os.O_RDWR), "wb", buffering=0))
    set_interface, tap_with_offloads = 0x400454CA, 0x5002
    fcntl.ioctl(guest, set_interface, struct.pack("16sH", b"vm", tap_with_offloads))
    lab.switch.set_link("vm", up=True)
    daemon = lab.br0(h1, "vm")

    packet = frames.ipv4("10.0.0.9", h1.address, frames.UDP, frames.udp(1, 2, bytes(3000)))
    needs_checksum, fragment_udp = 1, 3
    offload = struct.pack("BBHHHH", needs_checksum, fragment_udp, 42, 1000, 34, 6)
    guest.write(offload + frames.ethernet(frames.mac(9), h1.mac, frames.IPV4, packet))
    wait_for(lambda: daemon.drops("receive_stalled", interface="vm") == 1, "the loss to be counted")
    probe = frames.probe(frames.mac(9))
    guest.write(bytes(10) + probe)
    h1.expect(probe)
