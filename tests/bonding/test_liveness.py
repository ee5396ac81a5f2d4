"""Bonds, trees, groups and port status agree on which ports are live."""

import re

import pytest
from bond_site import Site

from lab import bond, wait_for

FAST = "lacp=active other_config:lacp-time=fast"


def described(dump, name):
    return re.search(rf"\({name}\).*\n +config: +(.*)\n +state: +(.*)", dump).groups()


def test_mod_port_sets_the_device_and_so_fails_a_bond_over(lab):
    site = Site(lab).with_linux_bridge().start()
    site.wait_enabled("m1", "m2")
    first, daemon = site.active(), site.daemon
    daemon.ofctl("mod-port", first, "down")
    assert "UP" not in lab.switch.link(first)["flags"]
    assert described(daemon.ofctl("dump-ports-desc"), first) == ("PORT_DOWN", "LINK_DOWN")
    assert site.active() != first
    site.guest.wait_reachable(site.remote)

    lab.switch.set_link(first, up=True)
    wait_for(lambda: described(daemon.ofctl("dump-ports-desc"), first) == ("0", "LIVE"), "the port to be up")


@pytest.mark.userspace_only
def test_a_group_leaves_a_member_whose_lacp_partner_is_silent(lab):
    site = Site(lab)
    partner = lab.ovs(site.upstream)
    partner.add_bridge("switch", site.remote.port)
    partner.vsctl(f"add-bond switch trunk m1 m2 {FAST}")
    daemon = site.start(lacp="active", lacp_time="fast").daemon
    site.wait_enabled("m1", "m2")
    daemon.ofctl(
        "add-group", "group_id=1,type=ff,bucket=watch_port:m1,output:m1,bucket=watch_port:m2,output:m2"
    )
    daemon.ofctl("add-flow", f"in_port={site.guest.port},actions=group:1")

    def leaves_by(member):
        site.guest.send(probe := site.guest.probe())
        return site.far_ends[member].take(probe, timeout=0.2)

    assert all(wait_for(lambda: leaves_by("m1")) for _ in range(5))
    partner.vsctl("del-bond-iface m1")
    wait_for(lambda: leaves_by("m2"), "the second bucket")
    assert described(daemon.ofctl("dump-ports-desc"), "m1") == ("0", "0")


def test_a_port_of_one_interface_forwards_without_an_lacp_partner(lab):
    h1, h2 = lab.hosts(2)
    lab.br0(h1, bond("lone", [h2.port], lacp="passive"))
    lab.check_delivery(h1, h1.probe(), [h2])
    lab.check_delivery(h2, h2.probe(h1), [h1])


@pytest.mark.userspace_only
def test_ports_of_one_interface_with_lacp_are_in_the_tree(lab):
    far = lab.namespace()
    lab.cables(far, "a1", "a2")
    ours = lab.stand_in()
    for switch, priority in (lab.ovs(far), 4096), (ours, 32768):
        switch.add_bridge("br0")
        switch.vsctl(f"set Bridge br0 stp_enable=true other_config:stp-priority={priority}")
        switch.vsctl(f"add-port br0 a1 {FAST}", f"add-port br0 a2 {FAST}")

    def roles():
        rows = ours.rows("Port")
        return {rows[name]["status"].get("stp_role") for name in ("a1", "a2")}

    wait_for(lambda: roles() == {"root", "alternate"}, "one link to be blocked")
    dump = ours.run("ovs-ofctl", "-O", "OpenFlow13", "dump-ports-desc", "br0")
    assert "BLOCKED" in [described(dump, name)[1] for name in ("a1", "a2")]
