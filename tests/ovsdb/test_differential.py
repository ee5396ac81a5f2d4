"""Open vSwitch and troupe get the same commands and frames, and must send the same."""

import itertools
import re
import time

from lab import frames, wait_for

PORTS = ["p1", "p2", "p3", "p4", "p5"]
VLANS = [None, 10, 20]
# Seconds that a frame too many is given to arrive. A later one fails the next comparison instead.
QUIET = 0.1

MIRROR = "--id=@m create Mirror name=m"
STEPS = {
    "a plain switch": [
        f"add-port br0 {name} -- set Interface {name} ofport_request={name[1]}" for name in PORTS
    ],
    "every VLAN mode": [
        "set Port p1 tag=10",
        "set Port p2 trunks=10,20",
        "set Port p3 vlan_mode=native-untagged tag=20",
        "set Port p4 vlan_mode=native-tagged tag=10 trunks=20",
    ],
    "a mirror to a port": [
        # Not a port that refuses some VLANs: only troupe mirrors such frames.
        "--id=@a get Port p3",
        "--id=@b get Port p2",
        "--id=@out get Port p5",
        f"{MIRROR} select_src_port=@a select_dst_port=@b output_port=@out",
        "set Bridge br0 mirrors=@m",
    ],
    "flooded VLANs and reserved addresses": [
        "clear Bridge br0 mirrors",
        "set Bridge br0 flood_vlans=20 other_config:forward-bpdu=true",
    ],
    "a patch port to a second bridge": [
        "del-port p5",
        "add-port br1 p5 -- set Interface p5 ofport_request=5",
        "add-port br0 near tag=10 -- set Interface near type=patch options:peer=far ofport_request=6",
        "add-port br1 far tag=20 -- set Interface far type=patch options:peer=near ofport_request=6",
    ],
    "a bond": [
        "clear Bridge br0 flood_vlans",
        "del-port p3",
        "del-port p4",
        "add-bond br0 bond0 p3 p4 other_config:bond-primary=p4",
        "set Interface p3 ofport_request=3 -- set Interface p4 ofport_request=4",
    ],
}
RULES = """
priority=3,in_port=1,vlan_tci=0,actions=mod_vlan_vid:30,output:2,strip_vlan,mod_dl_src:02:00:00:00:00:99,output:3
priority=2,dl_vlan=10,actions=strip_vlan,in_port,flood
priority=1,in_port=2,actions=normal
"""


class Rig:
    def __init__(self, lab, start):
        near, far = lab.namespace(), lab.namespace()
        lab.cables(far, *PORTS, near=near)
        self.wires = {name: lab.wire(far, name) for name in PORTS}
        self.switch = start(near)
        self.switch.add_bridge("br0")
        self.switch.add_bridge("br1")
        self.seen = []

    def collect(self):
        arrived = [(name, frame) for name, wire in self.wires.items() for frame in wire.drain()]
        self.seen += [
            (name, frame[:18].hex(), frame) for name, frame in arrived if frames.PROBE_MARK in frame
        ]
        return sorted(self.seen)

    def learned(self, prefix):
        """The VLANs and addresses of br0 that start so."""
        return sorted(re.findall(rf"(\d+) +({prefix}\S+)", self.switch.appctl("fdb/show", "br0")))


def compare(rigs, what, sendings):
    """Three times over, so that cached flows are compared too."""
    for rig in rigs:
        rig.seen = []
    for _ in range(3):
        for rig in rigs:
            for name, frame in sendings:
                rig.wires[name].send(frame)

        def agree():
            theirs, ours = (rig.collect() for rig in rigs)
            assert ours == theirs, sorted(each[:2] for each in set(ours) ^ set(theirs))
            time.sleep(QUIET)
            return ours and all(rig.collect() == ours for rig in rigs)

        wait_for(agree, f"the same frames with {what}")


def exercise(rigs, what, step):
    # Each step has new stations, so that it does not matter what a change made either switch forget.
    prefix = f"02:00:00:{step:02x}"
    places = enumerate(itertools.product(PORTS, VLANS))
    stations = [(name, vlan, f"{prefix}:00:{n:02x}") for n, (name, vlan) in places]
    groups = frames.BROADCAST, "01:80:c2:00:00:00", frames.mac(0xFFFF)
    compare(
        rigs, what, [(name, frames.probe(mac, to, vlan)) for name, vlan, mac in stations for to in groups]
    )
    wait_for(lambda: rigs[0].learned(prefix) == rigs[1].learned(prefix), f"the same addresses with {what}")
    pairs = [(a, b) for a, b in itertools.permutations(stations, 2) if a[1] == b[1] or a[0] == "p1"]
    compare(rigs, what, [(name, frames.probe(mac, to, vlan)) for (name, vlan, mac), (_, _, to) in pairs])


def test_the_same_commands_give_the_same_frames(lab):
    rigs = [Rig(lab, lab.ovs), Rig(lab, lab.stand_in)]
    for step, (what, commands) in enumerate(STEPS.items()):
        for rig in rigs:
            rig.switch.vsctl(*commands)
        exercise(rigs, what, step)

    for rig in rigs:
        rig.switch.run("ovs-ofctl", "replace-flows", "br0", "-", input=RULES)
    rigs[0].switch.appctl("revalidator/purge")
    exercise(rigs, "OpenFlow rules", len(STEPS))

    columns = "ofport", "admin_state", "link_state", "error"
    theirs, ours = (
        {name: [row[column] for column in columns] for name, row in rig.switch.rows("Interface").items()}
        for rig in rigs
    )
    assert ours == theirs
