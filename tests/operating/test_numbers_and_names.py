"""What happens to a port's number, name and state when ports and devices come and go."""

import pytest

from lab import bridge, port, wait_for


@pytest.mark.userspace_only
def test_a_number_keeps_meaning_one_port(lab):
    a, b = (port(name, type="dummy") for name in "ab")
    daemon = lab.br0(a, b)
    refusal = daemon.cli("add-port", "br0", "c", "type=dummy", "ofport=1", check=False)
    assert refusal.returncode == 1 and 'port "a" already has 1' in refusal.stderr

    daemon.cli("del-port", "b")
    daemon.cli("add-port", "br0", "c", "type=dummy")
    assert daemon.interfaces()["c"]["ofport"] == 3

    daemon.write_config({"bridge": [bridge("br0", a, b | {"ofport": 1})]})
    daemon.cli("reload")
    assert 'port "a" is renumbered from 1 to 4' in daemon.log


def test_devices_that_come_back_or_are_renamed(lab):
    create = "link add e1 type veth peer name far"
    lab.switch.ip(create)
    daemon = lab.daemon().start("-i", "e1")
    assert "UP" in lab.switch.link("e1")["flags"]
    lab.switch.ip("link del e1", create, "link set br0 name other")
    wait_for(lambda: "UP" in lab.switch.link("e1")["flags"])
    daemon.wait_for_log('the device of port "br0" was renamed to "other"')
    assert "there is no file to reload" in daemon.cli("reload", check=False).stderr
