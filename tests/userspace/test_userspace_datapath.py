"""What only the userspace datapath has to get right: offloads, and its marks on the host."""

import signal

import pytest

from lab import bridge, port, tcp_transfer, udp_transfer, wait_for

pytestmark = pytest.mark.userspace_only

SWITCH_ADDRESS = "10.0.0.100"


def test_offloaded_traffic_crosses_a_trunk_an_internal_port_and_a_tunnel(lab):
    h1, h2 = lab.hosts(2, mtu=9000, ipv6=True)
    lab.switch.ip("link add t0 mtu 9000 up type veth peer name t1 mtu 9000", "link set t1 up")
    daemon = lab.troupe(
        bridge("br0", port(h1, tag=10), "t0"),
        bridge("br1", port(h2, tag=10), port("in0", type="internal", tag=10), "t1"),
    )
    lab.switch.ip("link set in0 mtu 9000")
    lab.switch.set_address("in0", f"{SWITCH_ADDRESS}/24")
    lab.switch.address = SWITCH_ADDRESS
    wait_for(lambda: daemon.interfaces()["in0"]["mtu"] == 9000)
    for client, server in (h1, h2), (h1, lab.switch), (lab.switch, h1):
        tcp_transfer(client, server)
        udp_transfer(client, server, size=8972)
        udp_transfer(client, server, segments=20)

    # A virtio-net header cannot describe segments inside a tunnel, so the datapath cuts those itself.
    for number, (host, peer) in enumerate([(h1, h2), (h2, h1)], 1):
        host.ip(
            f"link add vx0 up type vxlan id 1 remote {peer.address} dstport 4789 dev eth0",
            f"address add 10.1.0.{number}/24 dev vx0",
            f"address add fd00::{number}/64 dev eth0 nodad",
        )
    tcp_transfer(h1, h2, address="10.1.0.2")
    tcp_transfer(h1, h2, address="fd00::2")
    assert daemon.drops("datapath_refused") + daemon.drops("too_big") + daemon.drops("malformed") == 0


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_host_answers_on_a_port_only_while_no_daemon_has_it(lab, ending):
    h1, h2 = lab.hosts(2)
    lab.switch.set_address(h1.port, f"{SWITCH_ADDRESS}/24")
    h1.wait_reachable(SWITCH_ADDRESS)
    daemon = lab.br0(h1, h2)
    h1.wait_reachable(h2)
    assert not h1.ping(SWITCH_ADDRESS, timeout=0.3)
    assert lab.switch.link(h1.port)["promiscuity"] == 1

    daemon.stop(ending)
    h1.wait_reachable(SWITCH_ADDRESS)
    wait_for(lambda: lab.switch.link(h1.port)["promiscuity"] == 0)


def test_an_internal_port_outlives_a_crash_and_belongs_to_one_run_dir(lab):
    (h1,) = lab.hosts(1)
    daemon = lab.br0(h1, port("old0", type="internal"))
    lab.switch.set_address("br0", f"{SWITCH_ADDRESS}/24")
    h1.wait_reachable(SWITCH_ADDRESS)
    daemon.stop(signal.SIGKILL)

    stranger = lab.br0()
    assert "run_dir" in stranger.interfaces()["br0"]["error"]
    stranger.stop()

    daemon.write_config({"bridge": [bridge("br0", h1)]})
    daemon.start()
    h1.wait_reachable(SWITCH_ADDRESS)
    assert lab.switch.devices() == {"lo", h1.port, "br0"}
    daemon.stop()
    assert lab.switch.devices() == {"lo", h1.port}


def test_a_port_of_a_linux_bridge_is_refused(lab):
    (h1,) = lab.hosts(1)
    lab.switch.ip("link add other type bridge", f"link set {h1.port} master other")
    assert "already belongs" in lab.br0(h1).interfaces()[h1.port]["error"]
