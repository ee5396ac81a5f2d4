"""Three machines' switches as one network."""

from itertools import permutations
from pathlib import Path

import pytest
from tunnel_steps import join_underlay, outer

from lab import bridge, port, require, tcp_transfer, wait_for

# Each pair of machines has a tunnel of another kind.
MESH = {(1, 2): ("vxlan", 4), (1, 3): ("geneve", 6), (2, 3): ("gre", 4)}


def wait_for_rule(daemon, rule):
    wait_for(lambda: rule in daemon.ofctl("dump-flows"), f"the rule {rule}")


# The controller takes too long to start under emulation.
@pytest.mark.userspace_only
def test_a_full_mesh_under_one_controller(lab):
    require("osken-manager")
    core = lab.namespace()
    # Without a MAC of its own it takes its ports' lowest, which can change after a machine has asked for it.
    core.ip("link add core up address 02:00:00:00:02:54 type bridge")
    core.ip(f"address add {outer(4, 254)}/24 dev core")
    application = Path(__file__).with_name("overlay_controller.py")
    lab.spawn("osken-manager", "--ofp-listen-host", outer(4, 254), application, namespace=core)
    hosts, daemons = [], []
    for number in 1, 2, 3:
        machine = lab.namespace()
        core.ip(f"link add m{number} up master core type veth peer name under netns {machine.path}")
        machine.set_link("under", up=True)
        join_underlay(machine, number)
        hosts += lab.hosts(1, at=machine)
        tunnels = [
            port(f"to{far}", type=kind, remote_ip=outer(version, far), key=9, ofport=100 + far)
            for pair, (kind, version) in MESH.items()
            if number in pair
            for far in set(pair) - {number}
        ]
        keys = {"controllers": [f"tcp:{outer(4, 254)}:6653"], "fail_mode": "secure", "max_backoff": "500ms"}
        daemons.append(lab.troupe(bridge("br0", hosts[-1], *tunnels, **keys), at=machine))

    for near, far in MESH:
        hosts[near - 1].wait_reachable(hosts[far - 1])
    # Traffic is flooded until the controller has caught up.
    for near, far in permutations((1, 2, 3), 2):
        wait_for_rule(daemons[near - 1], f"dl_dst={hosts[far - 1].mac} actions=output:{100 + far}")
    for daemon, host in zip(daemons, hosts, strict=True):
        wait_for_rule(daemon, f"dl_dst={host.mac} actions=output:1\n")

    for near, far in MESH:
        tcp_transfer(hosts[near - 1], hosts[far - 1], 256 << 10)
    for host in hosts:
        others = [other for other in hosts if other is not host]
        lab.check_delivery(host, host.probe(), others)
        lab.check_delivery(host, host.probe(others[0]), others[:1])
