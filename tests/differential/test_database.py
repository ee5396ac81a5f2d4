"""Generated changes of the database and of the host leave the same status. See docs/testing.md."""

import itertools
import shlex
from random import Random

from differential.intended import intended
from differential.pair import Pair
from lab import frames

CABLES = [f"p{number}" for number in range(1, 7)]
STEPS = 25
MTUS = [1400, 1500, 1600, 9000]


class Changes:
    """Each is a command for both sides: of `ovs-vsctl`, of `ovs-ofctl`, or of `ip` at a cable's end."""

    def __init__(self, random):
        self.random = random
        self.members = {}
        self.internal = {"br0"}
        self.fixed_macs = {"br0"}
        self.serials = itertools.count(1)
        # Changes that must follow the last one before anything is compared.
        self.due = []

    def take(self):
        kinds = [
            *[self.add] * 3,
            self.delete,
            self.set_mtu,
            self.set_mac,
            self.set_bridge,
            *[self.meddle] * 3,
        ]
        return self.random.choice(kinds)() or self.take()

    def cables_in_use(self):
        return sorted({name for names in self.members.values() for name in names} & set(CABLES))

    def add(self):
        random, serial = self.random, next(self.serials)
        free = [name for name in CABLES if name not in self.cables_in_use()]
        kind = random.choice(
            ["system", "system", "bond", "internal", "missing", "tunnel", "patch", "unknown"]
        )
        if kind in ("system", "bond") and len(free) < 2:
            return None
        name = random.choice(free) if kind == "system" else f"{kind[:3]}{serial}"
        self.members[name] = members = free[:2] if kind == "bond" else [name]
        settings = {
            "internal": "type=internal",
            "tunnel": f"type=vxlan options:remote_ip=192.0.2.{serial}",
            "patch": "type=patch options:peer=nobody",
            "unknown": "type=teleport",
        }.get(kind, "external_ids:kind=system")
        if kind == "internal":
            self.internal.add(name)
            self.prompt(name)
        command = f"add-port br0 {name}"
        if kind == "bond":
            command = f"add-bond br0 {name} {' '.join(members)} other_config:bond-primary={members[1]}"
        for index, member in enumerate(members if intended("port-numbers") else []):
            command += f" -- set Interface {member} {settings} ofport_request={10 * serial + index}"
        return "vsctl", command

    def prompt(self, name):
        """Makes Open vSwitch give an internal port the bridge's MTU."""
        if intended("mtu-at-once"):
            self.due.append(("near", f"link set anchor txqueuelen {next(self.serials)}"))
            self.due.append(("near", f"link set {name} mtu {max(MTUS) + 1}"))

    def delete(self):
        if not self.members:
            return None
        name = self.random.choice(list(self.members))
        del self.members[name]
        self.internal.discard(name)
        self.fixed_macs.discard(name)
        return "vsctl", f"del-port {name}"

    def device(self):
        return self.random.choice([*self.cables_in_use(), *sorted(self.internal)])

    def set_mtu(self):
        name, mtu = self.device(), self.random.choice([*MTUS, []])
        if name in self.internal and not mtu:
            self.prompt(name)
        return "vsctl", f"set Interface {name} mtu_request={mtu}"

    def set_mac(self):
        name = self.random.choice(sorted(self.internal))
        self.fixed_macs.add(name)
        column = "Bridge br0 other_config:hwaddr" if name == "br0" else f"Interface {name} mac"
        return "vsctl", f"set {column}='\"{frames.mac(0xD00 + next(self.serials))}\"'"

    def set_bridge(self):
        return "vsctl", self.random.choice(
            [
                f"set Bridge br0 other_config:datapath-id={next(self.serials):016x}",
                "remove Bridge br0 other_config datapath-id",
                "set Interface br0 other_config:note=idle",
            ]
        )

    def meddle(self):
        random, name = self.random, self.device()
        state = random.choice(["up", "up", "down"])
        return random.choice(
            [
                ("near", f"link set {name} {state}"),
                ("ofctl", f"mod-port {name} {state}"),
                ("far", f"link set {random.choice(CABLES)} {state}"),
                ("near", f"link set {name} mtu {random.choice(MTUS)}"),
                ("near", f"link set {random.choice(sorted(self.fixed_macs))} address {frames.mac(0xBAD)}"),
            ]
        )


def carry_out(side, tool, command):
    if tool == "vsctl":
        side.switch.vsctl(command)
    elif tool == "ofctl":
        side.switch.run("ovs-ofctl", "mod-port", side.switch.mgmt(), *shlex.split(command)[1:])
    else:
        getattr(side, tool).ip(command)


def status(side, changes):
    found = {}
    for name, row in side.switch.rows("Interface").items():
        columns = ["ofport", "admin_state", "link_state", "mtu", "lacp_current"]
        columns += ["mac_in_use"] * (name in CABLES or name in changes.fixed_macs)
        columns += ["link_speed", "duplex"] * (name in CABLES and row["link_state"] == "up")
        found |= {(name, column): row[column] for column in columns}
        found[name, "error"] = row["error"] if name.startswith("mis") else bool(row["error"])
        if row["type"] == "patch" and intended("lone-patch"):
            del found[name, "link_state"], found[name, "error"]
    found |= {(name, "active"): row["bond_active_slave"] for name, row in side.switch.rows("Port").items()}
    found["datapath_id"] = side.switch.rows("Bridge")["br0"]["datapath_id"]
    return found


def test_the_status_columns_are_those_of_open_vswitch(lab, seed):
    pair, changes = Pair(lab, [*CABLES, "anchor"]), Changes(Random(seed))
    pair.add_bridge("br0", f"anchor -- set Interface anchor ofport_request=1 mtu_request={max(MTUS)}")
    pair.vsctl("set Bridge br0 other_config:hwaddr=02:00:00:00:0d:00")
    changes.prompt("br0")
    story = []
    for _ in range(STEPS):
        for tool, command in [changes.take(), *changes.due]:
            story.append(f"{tool}: {command}")
            for side in pair:
                carry_out(side, tool, command)
        changes.due.clear()
        found = pair.agree(lambda side: status(side, changes), "status after\n" + "\n".join(story))
        assert found["br0", "ofport"] == 65534
