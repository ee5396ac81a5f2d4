"""An underlay between the switch and a Linux machine, and that machine's own tunnel devices."""

import pytest

from lab import Lab, Namespace

LINUX_KINDS = {("gre", 4): "gretap", ("gre", 6): "ip6gretap"}


def outer(version: int, number: int) -> str:
    """The switch is number 1."""
    return f"192.0.2.{number}" if version == 4 else f"2001:db8::{number}"


def join_underlay(machine: Namespace, *numbers: int) -> None:
    """Gives addresses to the machine's device `under`."""
    machine.sysctl("net/ipv6/conf/under/disable_ipv6", 0)
    machine.ip(
        *(f"address add {outer(4, number)}/24 dev under" for number in numbers),
        *(f"address add {outer(6, number)}/64 dev under nodad" for number in numbers),
    )


def linux_machine(lab: Lab, *numbers: int) -> Namespace:
    machine = lab.namespace()
    lab.cables(machine, "under")
    join_underlay(lab.switch, 1)
    join_underlay(machine, *numbers)
    return machine


def add_linux_tunnel(
    machine: Namespace, name: str, kind: str, version: int, key: int, address: str, more: str = ""
) -> None:
    """A tunnel to the switch, with `address` inside. `more` holds further words for `ip link add`."""
    linux_kind = LINUX_KINDS.get((kind, version), kind)
    settings = {"vxlan": f"id {key} dstport 4789", "geneve": f"id {key}", "gre": f"key {key}" if key else ""}
    script = (
        f"link add {name} up type {linux_kind} remote {outer(version, 1)} {settings[kind]} {more}\n"
        f"address add {address}/24 dev {name}\n"
    )
    done = machine.run("ip", "-batch", "-", input=script, check=False)
    if "Unknown device type" in done.stderr:
        pytest.skip(f"this kernel has no {linux_kind} device to be the peer; tests/guest has")
    assert done.returncode == 0, done.stderr
