"""Controllers that know nothing of troupe."""

import os

import pytest

from lab import PATIENCE, VENV, frames, port, require, tcp_transfer

TARGET = "tcp:127.0.0.1:6653"


@pytest.mark.parametrize("version", [10, 13, 14])
def test_a_learning_controller(lab, version):
    require("ovs-testcontroller")
    h1, h2, h3 = lab.hosts(3)
    lab.spawn(
        "ovs-testcontroller",
        f"-OOpenFlow{version}",
        "ptcp:6653:127.0.0.1",
        env={"OVS_RUNDIR": str(lab.folder)},
    )
    daemon = lab.br0(h1, h2, h3, controllers=[TARGET], fail_mode="secure")
    h1.wait_reachable(h2)
    tcp_transfer(h1, h2)
    lab.check_delivery(h1, h1.probe(h2), [h2])
    assert f"dl_dst={h2.mac}" in daemon.ofctl("dump-flows")
    assert daemon.metric("troupe_openflow_errors_total") == 0


FAUCET = {
    "vlans": {
        "office": {"vid": 100, "faucet_vips": ["10.0.0.254/24"], "acls_in": ["no-telnet"]},
        "guest": {"vid": 200, "faucet_vips": ["10.0.1.254/24"]},
    },
    "routers": {"both": {"vlans": ["office", "guest"]}},
    "acls": {
        "no-telnet": [
            {"rule": {"eth_type": 0x800, "ip_proto": 17, "udp_dst": 23, "actions": {"allow": False}}},
            {"rule": {"actions": {"allow": True}}},
        ]
    },
    "dps": {
        "br0": {
            "dp_id": 1,
            "hardware": "Open vSwitch",
            "interfaces": {
                1: {"native_vlan": "office"},
                2: {"native_vlan": "office"},
                3: {"native_vlan": "guest"},
                4: {"tagged_vlans": ["office", "guest"]},
            },
        }
    },
}


def start_faucet(lab):
    require(VENV / "bin/faucet")
    config = lab.folder / "faucet.yaml"
    # Python's notation for these values is also YAML's.
    config.write_text(repr(FAUCET))
    env = {
        "PATH": f"{VENV}/bin:{os.environ['PATH']}",
        "FAUCET_CONFIG": str(config),
        "FAUCET_LOG": "STDOUT",
        "FAUCET_EXCEPTION_LOG": "STDERR",
        "FAUCET_PROMETHEUS_ADDR": "127.0.0.1",
    }
    return lab.spawn(VENV / "bin/faucet", "--ryu-ofp-listen-host=127.0.0.1", env=env)


def test_faucet_runs_vlans_an_acl_and_routing(lab):
    faucet = start_faucet(lab)
    h1, h2, h3, trunk = hosts = lab.hosts(4)
    h3.set_address("eth0", "10.0.1.3/24")
    h3.ip("route add default via 10.0.1.254")
    h1.ip("route add default via 10.0.0.254")
    ports = [port(host, ofport=number) for number, host in enumerate(hosts, 1)]
    daemon = lab.br0(
        *ports,
        controllers=[TARGET],
        fail_mode="secure",
        datapath_id="0x1",
        max_backoff="500ms",
        inactivity_probe="60s",
    )
    faucet.wait_for_log("Cold start", 4 * PATIENCE)

    h1.wait_reachable(h2)
    frame = h1.probe()
    lab.check_delivery(h1, frame, {h2: frame, trunk: frames.tagged(frame, 100)})
    denied, allowed = h1.udp_frame(h2, 1, 23), h1.udp_frame(h2, 1, 24)
    h1.send(denied, allowed)
    h2.expect(allowed)
    assert denied not in h2.wire.drain()

    h1.wait_reachable("10.0.1.3")
    routed = h3.expect(lambda frame: frames.ethertype_of(frame) == frames.IPV4)[0]
    assert routed[22] == 63, "one hop"
    assert daemon.metric("troupe_openflow_errors_total") == 0
    assert "OFPErrorMsg" not in faucet.log
