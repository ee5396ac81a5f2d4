"""Two bridges that a patch port joins, with a bond and a tunnel, and random settings for them."""

from dataclasses import dataclass, field
from random import Random

from differential.generated_frames import VLANS
from differential.intended import intended
from differential.pair import Side
from lab import Lab

CABLES = ["p1", "p2", "p3", "p4", "p5", "p6", "m1", "m2", "uplink"]
# What is on br0. The rules are there too; br1 has only the other end of the patch, and p6.
OFPORTS = {"p1": 1, "p2": 2, "p3": 3, "p4": 4, "p5": 5, "m1": 6, "m2": 7, "near": 8, "t1": 9}
_PORTS = ["p1", "p2", "p3", "p4", "p5", "bond0", "near", "t1", "br0", "far", "p6"]


def build(lab: Lab, side: Side) -> None:
    """Afterwards `side.wires` has the far end of every port that leads anywhere."""
    switch = side.switch
    switch.add_bridge("br0", "p1", "p2", "p3", "p4", "p5")
    switch.add_bridge("br1", "p6")
    switch.add_bridge("underlay", "uplink")
    switch.vsctl(
        "add-bond br0 bond0 m1 m2 other_config:bond-primary=m1",
        "add-port br0 near -- set Interface near type=patch options:peer=far",
        "add-port br1 far -- set Interface far type=patch options:peer=near",
        "add-port br0 t1 -- set Interface t1 type=vxlan options:remote_ip=192.0.2.2 options:key=42",
        *(f"set Interface {name} ofport_request={number}" for name, number in OFPORTS.items()),
    )
    side.near.set_address("underlay", "192.0.2.1/24")
    side.near.set_link("br0", up=True)
    side.far.set_address("uplink", "192.0.2.2/24")
    side.far.ip("link add t1 up type vxlan id 42 remote 192.0.2.1 dstport 4789 nolearning noudpcsum")
    # Open vSwitch's userspace datapath does not finish the checksums of frames that it is sent.
    side.far.run("ethtool", "-K", "uplink", "tx", "off")
    del side.wires["uplink"]
    side.wires |= {"t1": lab.wire(side.far, "t1"), "br0": lab.wire(side.near, "br0")}


@dataclass
class Settings:
    commands: list[str] = field(default_factory=list)
    # The ports on which every VLAN is valid.
    open_ports: list[str] = field(default_factory=list)
    mirrors_output: bool = False
    untags_patch: bool = False


def settings(random: Random, is_beside_ovs: bool, has_rules: bool) -> Settings:
    made = Settings()
    for name in _PORTS:
        mode = random.choice(["access", "trunk", "trunk", "native-tagged", "native-untagged"])
        tag = [] if mode == "trunk" else random.choice(VLANS)
        trunks = random.sample([0, *VLANS], random.choice([0, 0, 2, 3])) if mode != "access" else []
        made.commands.append(f"set Port {name} vlan_mode={mode} tag={tag} 'trunks={trunks}'")
        made.untags_patch |= name in ("near", "far") and mode in ("access", "native-untagged")
        if mode != "access" and not trunks:
            made.open_ports.append(name)
    flooded = random.sample(VLANS, random.choice([0, 0, 1]))
    bpdus = random.choice(["true", "false"])
    made.commands.append(f"set Bridge br0 flood_vlans={flooded} other_config:forward-bpdu={bpdus}")

    sources = destinations = _PORTS[:-2]
    count = random.randint(0, 2)
    if is_beside_ovs and intended("mirrors"):
        sources = [name for name in sources if name in made.open_ports and name != "near"]
        devices = [name for name in (sources if has_rules else destinations) if name not in ("near", "t1")]
        # One at most, since the copy is made at whichever port a flood reaches first.
        destinations = random.sample(devices, min(len(devices), 1)) if count == 1 else []
    mirrors = [_mirror(random, made, number, sources, destinations) for number in range(count)]
    made.commands.append(f"set Bridge br0 mirrors=[{','.join(filter(None, mirrors))}]")
    return made


def _mirror(random: Random, made: Settings, number: int, sources: list[str], destinations: list[str]) -> str:
    chosen = {
        column: [name for name in names if random.random() < max(0.4, 0.8 / len(names))]
        for column, names in [("select_src_port", sources), ("select_dst_port", destinations)]
    }
    if not any(chosen.values()):
        return ""
    made.mirrors_output |= bool(chosen["select_dst_port"])
    output = random.choice([f"output_port=@{number}p5", f"output_vlan={random.choice(VLANS)}"])
    named = {*chosen["select_src_port"], *chosen["select_dst_port"], "p5"}
    made.commands += [f"--id=@{number}{name} get Port {name}" for name in sorted(named)]
    columns = [f"{key}=[{','.join(f'@{number}{name}' for name in names)}]" for key, names in chosen.items()]
    vlans = random.sample(VLANS, random.choice([0, 0, 1]))
    made.commands.append(
        f"--id=@m{number} create Mirror name=m{number} {' '.join(columns)} select_vlan={vlans} {output}"
    )
    return f"@m{number}"
