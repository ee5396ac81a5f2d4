"""A troupe with a bond, the equipment at its far end, and traffic that runs meanwhile."""

import itertools
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from lab import PATIENCE, Daemon, Host, Lab, Namespace, bond, bridge, frames, wait_for
from lab.config import Table

LEARNING_PACKET_MARK = b"\0trp"
_station_numbers = itertools.count(0x10000)
_device_numbers = itertools.count(1000)


def new_station() -> str:
    return frames.mac(next(_station_numbers))


def lay_cables(near: Namespace, far: Namespace, names: Iterable[str]) -> None:
    """The ends' indexes differ, or else the kernel would report carrier changes up to a second late."""
    near.ip(
        *(
            f"link add {name} index {next(_device_numbers)} up type veth "
            f"peer name {name} index {next(_device_numbers)} netns {far.path}"
            for name in names
        )
    )


def add_linux_bridge(at: Namespace, name: str, *ports: str) -> None:
    joins = [f"link set {port} up master {name}" for port in ports]
    at.ip(f"link add {name} up type bridge mcast_snooping 0", *joins)


def is_learning_packet(frame: bytes) -> bool:
    return frames.ethertype_of(frame) == frames.RARP and LEARNING_PACKET_MARK in frame


class Site:
    """`guest` and `neighbour` are on troupe's bridge. `remote` is behind the bond, in `upstream`."""

    daemon: Daemon

    def __init__(self, lab: Lab, members: int = 2) -> None:
        self.lab = lab
        self.members = [f"m{number}" for number in range(1, members + 1)]
        self.upstream = lab.namespace()
        self.guest, self.neighbour = lab.hosts(2)
        (self.remote,) = lab.hosts(1, at=self.upstream)
        lay_cables(lab.switch, self.upstream, self.members)
        for name in self.members:
            self.upstream.set_link(name, up=True)
        # What troupe sends on each member arrives here, and what is sent here arrives on that member alone.
        self.far_ends = {name: lab.wire(self.upstream, name) for name in self.members}
        self._handlers = 4

    def with_linux_bridge(self) -> "Site":
        add_linux_bridge(self.upstream, "switch", self.remote.port, *self.members)
        return self

    def start(self, handlers: int = 4, **keys: Any) -> "Site":
        """The keys are the bond's."""
        self._handlers = handlers
        self.daemon = self.lab.daemon(self._config(**keys)).start()
        return self

    def reconfigure(self, **keys: Any) -> None:
        self.daemon.write_config(self._config(**keys))
        self.daemon.cli("reload")

    def _config(self, members: list[str] | None = None, **keys: Any) -> Table:
        ports = self.guest, self.neighbour, bond("bond0", members or self.members, **keys)
        return {"actors": {"upcall_handlers": self._handlers}, "bridge": [bridge("br0", *ports)]}

    def command(self, name: str, *arguments: object) -> None:
        self.daemon.appctl(f"bond/{name}", "bond0", *arguments)

    def members_with(self, gauge: str) -> list[str]:
        series = self.daemon.metrics().series(f"troupe_{gauge}")
        return sorted(labels["member"] for labels, value in series if value)

    def active(self) -> str:
        (name,) = self.members_with("bond_member_active")
        return name

    def standby(self) -> str:
        return next(name for name in self.members if name != self.active())

    def wait_enabled(self, *names: str) -> None:
        wait_for(lambda: self.members_with("bond_member_enabled") == list(names), f"members {names}")

    def set_carrier(self, member: str, up: bool) -> None:
        self.upstream.set_link(member, up)

    def bucket(self, station: str, vlan: int = 0) -> int:
        return int(self.daemon.appctl("bond/hash", station, vlan))

    def station_on(self, member: str, vlan: int = 0) -> str:
        """A new address whose bucket is on this member."""
        station = new_station()
        self.command("migrate", self.bucket(station, vlan), member)
        return station

    def port_of(self, station: str) -> str:
        """The name of the host's port, or "bond0", where the station is learned."""
        found = re.search(rf"^ *(\d+) +\d+ +{station}", self.daemon.appctl("fdb/show", "br0"), re.MULTILINE)
        assert found, f"{station} is not learned"
        name = re.search(rf"(\w+) {found[1]}/\d+:", self.daemon.appctl("dpif/show"))[1]
        return "bond0" if name in self.members else name

    def cached_flows(self, *words: str) -> list[str]:
        lines = self.daemon.appctl("dpctl/dump-flows", "--names").splitlines()
        return [line for line in lines if all(word in line for word in words)]

    def introduce(self, *stations: str) -> None:
        """Both switches learn the remote host, and these stations behind the guest's port."""
        self.lab.check_delivery(self.remote, self.remote.probe(), [self.guest, self.neighbour])
        probes = [frames.probe(station, self.remote.mac) for station in stations]
        self.guest.send(*probes)
        self.remote.expect(probes.__contains__, len(probes))

    def wait_both_ways(self, *stations: str) -> None:
        """Waits until the remote host reaches each station, unprompted, and then each reaches it."""
        inward = [(self.remote.mac, station) for station in stations]
        outward = [(station, self.remote.mac) for station in stations]
        wait_for(lambda: _all_arrive(self.remote, inward, self.guest), "frames from the remote host")
        wait_for(lambda: _all_arrive(self.guest, outward, self.remote), "frames to the remote host")

    def sources_by_member(self, wanted: Callable[[bytes], object]) -> dict[str, set[str]]:
        """Takes what has left on each member, and returns the sources of the wanted frames."""
        ends = self.far_ends.items()
        return {name: {frames.src_of(each) for each in end.drain() if wanted(each)} for name, end in ends}

    def wait_spread(self, stations: list[str], members: list[str]) -> None:
        """Waits until one frame from each station leaves in equal shares on just these members."""

        def is_even() -> bool:
            probes = [frames.probe(station, self.remote.mac) for station in stations]
            self.guest.send(*probes)
            assert len(self.remote.wire.take(set(probes).__contains__, len(probes), 1)) == len(probes)
            shares = {name: len(sent) for name, sent in self.sources_by_member(probes.__contains__).items()}
            even = len(stations) / len(members)
            assert all(abs(shares[name] - even) <= even / 2 for name in members), shares
            return sum(shares[name] for name in members) == len(stations)

        wait_for(is_even, f"an even spread over {members}")


def _all_arrive(sender: Host, pairs: list[tuple[str, str]], receiver: Host) -> bool:
    probes = [frames.probe(*pair) for pair in pairs]
    receiver.wire.drain()
    sender.send(*probes)
    return len(set(receiver.wire.take(set(probes).__contains__, len(probes), 0.5))) == len(probes)


class Stream:
    """While it is entered, sends a probe for each (source, destination) about a hundred times a second."""

    def __init__(self, sender: Host, pairs: Iterable[tuple[str, str]], size: int = 60) -> None:
        self.sent: list[bytes] = []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(sender, list(pairs), size))

    def __enter__(self) -> "Stream":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _run(self, sender: Host, pairs: list[tuple[str, str]], size: int) -> None:
        deadline = time.monotonic() + 4 * PATIENCE
        while not self._stop.wait(0.01) and time.monotonic() < deadline:
            probes = [frames.probe(*pair, size=size) for pair in pairs]
            sender.send(*probes)
            self.sent += probes

    def run_for(self, frame_count: int) -> None:
        goal = len(self.sent) + frame_count
        wait_for(lambda: len(self.sent) >= goal, "the stream to run on")

    def assert_none_lost(self, receiver: Host) -> None:
        copies: Counter[bytes] = Counter()

        def all_arrived() -> bool:
            copies.update(receiver.wire.drain())
            lost = [index for index, frame in enumerate(self.sent) if not copies[frame]]
            assert not lost, f"lost {len(lost)} of {len(self.sent)}: {lost[:20]}"
            return bool(self.sent)

        wait_for(all_arrived, "every frame of the stream")
