"""The outage when a bond's active member loses carrier, with a Linux bridge upstream."""

import statistics
import time
from functools import partial

from bench import Benchmark, Figure, Trial
from bench.model import OVS, TROUPE
from bench.stamped import INTERVAL, Direction, streaming
from bench.steps import fill_cache
from bonding.bond_site import add_linux_bridge, lay_cables
from lab import Daemon, Host, Namespace, OpenVSwitch, bond, port, wait_for

_MEMBERS = ["m1", "m2"]
# Seconds of traffic before the carrier is lost, and after both directions have recovered.
_MARGIN = 0.1


def _outage(directions: list[Direction], upstream: Namespace, member: str) -> float:
    """In milliseconds, for the worse direction."""

    def wait_delivery(since: float) -> None:
        # Reading earlier would take processor time from the switch and the stream.
        time.sleep(_MARGIN)
        wait_for(
            lambda: all(each.delivered_since(since) for each in directions), "traffic in both directions"
        )

    with streaming(*(direction.send for direction in directions)):
        wait_delivery(time.time())
        time.sleep(_MARGIN)
        began = time.time()
        upstream.set_link(member, up=False)
        cut = time.time()
        wait_delivery(cut)
    return 1000 * max(direction.silence(began, cut) for direction in directions)


def _start(trial: Trial, mode: str, guest: Host, others: list[Host]) -> Daemon | OpenVSwitch:
    """The other hosts are on a VLAN that the bond does not carry."""
    if trial.switch == OVS:
        ovs = trial.start_ovs()
        ovs.add_bridge("br0", f"{guest.port} trunks=0", *(f"{host.port} tag=99" for host in others))
        ovs.vsctl(f"add-bond br0 bond0 {' '.join(_MEMBERS)} trunks=0 bond_mode={mode}")
        return ovs
    uplink = bond("bond0", _MEMBERS, trunks=[0], mode=mode)
    return trial.lab.br0(port(guest, trunks=[0]), *(port(host, tag=99) for host in others), uplink)


def failover(mode: str, trial: Trial) -> dict[Figure, float]:
    lab, upstream = trial.lab, trial.lab.namespace()
    guest, *others = trial.hosts(3)
    (remote,) = lab.hosts(1, at=upstream)
    remote.wire.close()
    lay_cables(lab.switch, upstream, _MEMBERS)
    add_linux_bridge(upstream, "switch", remote.port, *_MEMBERS)
    switch = _start(trial, mode, guest, others)
    directions = [Direction(trial, guest, remote), Direction(trial, remote, guest)]
    wires = [lab.wire(host, "eth0") for host in others]
    repeats, unrelated = (1, 200) if trial.is_quick else (5, 20_000)

    def one_outage(flows: int) -> float:
        wait_for(lambda: switch.appctl("bond/show", "bond0").count(": enabled") == 2, "both members")
        guest.wait_reachable(remote)
        switch.appctl("bond/set-active-member", "bond0", "m1")
        if mode == "balance-slb":
            switch.appctl("bond/migrate", "bond0", switch.appctl("bond/hash", guest.mac).strip(), "m1")
        if flows:
            fill_cache(switch, *wires, flows)
        # The commands' own effects die down, and the kernel's next link event is not held back.
        time.sleep(0 if trial.is_quick else 1.2)
        outage = _outage(directions, upstream, "m1")
        upstream.set_link("m1", up=True)
        return outage

    alone, loaded = (statistics.median(one_outage(flows) for _ in range(repeats)) for flows in (0, unrelated))
    label = f"Outage after carrier loss, {mode}"
    return {
        Figure(label, "ms", at_most=0.5): alone,
        Figure(f"{label}, 20,000 unrelated flows", "ms", at_most=0.5): loaded,
        Figure(f"{label}, added by those flows", "ms", below=1000 * INTERVAL): max(loaded - alone, 0),
    }


BENCHMARKS = [
    Benchmark(
        "failover",
        "the outage when an active-backup bond loses a link",
        partial(failover, "active-backup"),
        switches=(TROUPE, OVS),
    ),
    Benchmark(
        "failover-slb", "the same for balance-slb", partial(failover, "balance-slb"), switches=(TROUPE, OVS)
    ),
]
