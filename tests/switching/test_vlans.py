"""Every VLAN mode against every other, on a miss and from the cache."""

import pytest
from switching_steps import introduce, until_cached

from lab import frames, port, wait_for

PORTS = {
    "access10": {"tag": 10},
    "access20": {"tag": 20},
    "trunk": {},
    "trunk20": {"trunks": [20, "30-31"]},
    "tagged10": {"vlan_mode": "native-tagged", "tag": 10, "trunks": [20]},
    "untagged10": {"vlan_mode": "native-untagged", "tag": 10, "trunks": [30]},
}
BARE = None


@pytest.fixture(scope="module")
def switch(module_lab):
    hosts = dict(zip(PORTS, module_lab.hosts(len(PORTS)), strict=True))
    ports = [port(hosts[name], **keys) for name, keys in PORTS.items()]
    return module_lab, module_lab.br0(*ports, flood_vlans=[30]), hosts


@pytest.mark.parametrize(
    ("sender", "tag", "outputs"),
    [
        ("access10", BARE, {"trunk": 10, "tagged10": 10, "untagged10": BARE}),
        ("access10", 0, {"trunk": 10, "tagged10": 10, "untagged10": BARE}),
        ("access20", BARE, {"trunk": 20, "trunk20": 20, "tagged10": 20}),
        ("trunk", 10, {"access10": BARE, "tagged10": 10, "untagged10": BARE}),
        ("trunk", 31, {"trunk20": 31}),
        ("trunk20", 30, {"trunk": 30, "untagged10": 30}),
        ("tagged10", BARE, {"access10": BARE, "trunk": 10, "untagged10": BARE}),
        ("tagged10", 20, {"access20": BARE, "trunk": 20, "trunk20": 20}),
        ("untagged10", BARE, {"access10": BARE, "trunk": 10, "tagged10": 10}),
        ("untagged10", 10, {"access10": BARE, "trunk": 10, "tagged10": 10}),
    ],
)
def test_flooding_tags_each_copy_and_keeps_its_priority(switch, sender, tag, outputs):
    lab, daemon, hosts = switch

    def check(priority):
        plain = hosts[sender].probe(size=1514)

        def form(vlan):
            return plain if vlan is BARE else frames.tagged(plain, vlan, 0 if tag is BARE else priority)

        lab.check_delivery(
            hosts[sender], form(tag), {hosts[name]: form(vlan) for name, vlan in outputs.items()}
        )
        return form(tag)

    until_cached(daemon, hosts[sender], check(priority=5), *(hosts[name] for name in outputs))
    check(priority=5)
    check(priority=2)


@pytest.mark.parametrize(
    ("sender", "tag", "reason"),
    [
        ("access10", 10, "vlan_tag_on_access_port"),
        ("access10", 20, "vlan_tag_on_access_port"),
        ("trunk20", BARE, "vlan_not_carried"),
        ("trunk20", 10, "vlan_not_carried"),
        ("untagged10", 20, "vlan_not_carried"),
        ("trunk", 99, "no_output_port"),
    ],
)
def test_every_refused_frame_is_counted_with_its_reason(switch, sender, tag, reason):
    lab, daemon, hosts = switch
    host = hosts[sender]
    before = daemon.drops(reason, interface=host.port)
    for _ in range(6):
        lab.check_delivery(host, host.probe(vlan=tag), [])
    wait_for(lambda: daemon.drops(reason, interface=host.port) == before + 6)


def test_each_vlan_learns_by_itself_and_flood_vlans_not_at_all(lab):
    h1, h2, trunk, other = lab.hosts(4)
    h2.mac = h1.mac
    daemon = lab.br0(port(h1, tag=10), port(h2, tag=20), trunk, other, flood_vlans=[30])
    introduce(lab, daemon, h1, h2)
    for vlan, owner in (10, h1), (20, h2):
        frame = trunk.probe(h1, vlan=vlan)
        lab.check_delivery(trunk, frame, {owner: frames.untagged(frame)})

    # In VLAN 30 a frame to its own sender floods; anywhere else it would be dropped.
    for _ in range(4):
        lab.check_delivery(trunk, trunk.probe(trunk, vlan=30), [other])
    learned = {(h1.mac, 10): "p1", (h1.mac, 20): "p2", (trunk.mac, 10): "p3", (trunk.mac, 20): "p3"}
    assert daemon.fdb() == learned
