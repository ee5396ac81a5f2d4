"""The outage when a bond's active member loses carrier, with a Linux bridge upstream."""

import re
import socket
import statistics
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from threading import Event

from bench import Benchmark, Figure, Trial
from bench.model import OVS, TROUPE
from bonding.bond_site import add_linux_bridge, lay_cables
from lab import PATIENCE, Daemon, Host, Namespace, OpenVSwitch, Wire, bond, frames, port, wait_for

_MEMBERS = ["m1", "m2"]
# Seconds between frames, and so the resolution of the figures.
_INTERVAL = 0.0002
# Seconds of traffic before the carrier is lost, and after both directions have recovered.
_MARGIN = 0.1
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 33, 35
_SEND_TIME = struct.Struct("d")


class Direction:
    """Frames that bear their time of sending, and are stamped by the kernel when they arrive."""

    def __init__(self, trial: Trial, sender: Host, receiver: Host) -> None:
        self._header = frames.ethernet(sender.mac, receiver.mac, frames.EXPERIMENTAL)
        self._out, self._in = (
            trial.lab.own(host.socket(socket.AF_PACKET, socket.SOCK_RAW)) for host in (sender, receiver)
        )
        self._out.bind(("eth0", 0))
        self._in.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 32 << 20)
        self._in.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._in.bind(("eth0", frames.EXPERIMENTAL))
        self._in.setblocking(False)
        self._arrivals: dict[float, float] = {}

    def send(self) -> None:
        self._out.send(self._header + _SEND_TIME.pack(time.time()).ljust(46, b"\0"))

    def delivered_since(self, moment: float) -> bool:
        while True:
            try:
                frame, [(_, _, stamp)], _, _ = self._in.recvmsg(100, 64)
            except BlockingIOError:
                return max(self._arrivals, default=0) > moment
            if frame.startswith(self._header):
                seconds, nanoseconds = struct.unpack("ll", stamp)
                self._arrivals.setdefault(_SEND_TIME.unpack_from(frame, 14)[0], seconds + nanoseconds / 1e9)

    def silence(self, began: float, cut: float) -> float:
        """The longest gap beyond the usual one, from the cut's start until a later frame arrived."""
        recovered = min(arrived for sent, arrived in self._arrivals.items() if sent > cut)
        gaps = pairwise(sorted(self._arrivals.values()))
        longest = max(later - earlier for earlier, later in gaps if began < later <= recovered)
        return max(longest - _INTERVAL, 0)


def _outage(directions: list[Direction], upstream: Namespace, member: str) -> float:
    """In milliseconds, for the worse direction."""
    stop = Event()

    def stream() -> None:
        deadline = time.monotonic() + 2 * PATIENCE
        while not stop.is_set() and time.monotonic() < deadline:
            for direction in directions:
                direction.send()
            time.sleep(_INTERVAL - time.monotonic() % _INTERVAL)

    def wait_delivery(since: float) -> None:
        # Reading earlier would take processor time from the switch and the stream.
        time.sleep(_MARGIN)
        wait_for(
            lambda: all(each.delivered_since(since) for each in directions), "traffic in both directions"
        )

    with ThreadPoolExecutor(1) as pool:
        streaming = pool.submit(stream)
        try:
            wait_delivery(time.time())
            time.sleep(_MARGIN)
            began = time.time()
            upstream.set_link(member, up=False)
            cut = time.time()
            wait_delivery(cut)
        finally:
            stop.set()
        streaming.result()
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


def _fill_cache(switch: Daemon | OpenVSwitch, near: Wire, far: Wire, count: int) -> None:
    """Makes or refreshes at least `count` flows, one for each pair of addresses."""
    side = int(count**0.5) + 2
    sources, destinations = ([frames.mac(base + n) for n in range(side)] for base in (0x1000, 0x2000))
    far.send(*(frames.probe(address, sources[0]) for address in destinations))

    def is_full() -> bool:
        for source in sources * 2:
            near.send(*(frames.probe(source, to) for to in destinations))
            time.sleep(0.001)
        far.drain()
        return int(re.search(r"current (\d+)", switch.appctl("upcall/show"))[1]) >= count

    wait_for(is_full, f"{count} cached flows", 10 * PATIENCE)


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
            _fill_cache(switch, *wires, flows)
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
        Figure(f"{label}, added by those flows", "ms", below=1000 * _INTERVAL): max(loaded - alone, 0),
    }


BENCHMARKS = [
    Benchmark("failover", partial(failover, "active-backup"), switches=(TROUPE, OVS)),
    Benchmark("failover-slb", partial(failover, "balance-slb"), switches=(TROUPE, OVS)),
]
