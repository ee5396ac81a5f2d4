"""The owner of everything that a test makes."""

import contextlib
import itertools
import shutil
import tempfile
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from lab import frames
from lab.config import Table, bridge
from lab.daemon import Daemon
from lab.host import Host
from lab.namespace import Namespace
from lab.ovs import OpenVSwitch, StandIn
from lab.process import Process
from lab.wire import Wire

T = TypeVar("T")

# Seconds that a wrong copy is given to arrive. A later one fails the next check instead.
_STRAGGLER_WAIT = 0.02


class Lab:
    """`switch` is the namespace where daemons run and the hosts' cables end."""

    def __init__(self, datapath: str = "userspace") -> None:
        self.datapath = datapath
        self.expects_panics = False
        self.processes: list[Process] = []
        self._hosts: list[Host] = []
        self._serials = itertools.count(1)
        self._cleanup = contextlib.ExitStack()
        # Short, because it holds sockets.
        self.folder = Path(tempfile.mkdtemp(prefix="troupe-"))
        self._cleanup.callback(shutil.rmtree, self.folder)
        self.switch = self.namespace()

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def own(self, resource: T) -> T:
        """Calls its `close` when the lab ends."""
        self._cleanup.callback(resource.close)
        return resource

    def namespace(self, ipv6: bool = False) -> Namespace:
        return self.own(Namespace(ipv6))

    def hosts(
        self, count: int, at: Namespace | None = None, mtu: int = 1500, ipv6: bool = False
    ) -> list[Host]:
        """Host N, counting from 1 through the lab, is 10.0.0.N/24 and 02:00:00:00:00:NN behind port pN."""
        first = len(self._hosts) + 1
        hosts = [self.own(Host(number, ipv6)) for number in range(first, first + count)]
        self._hosts += hosts
        self.plug(*hosts, at=at, mtu=mtu)
        return hosts

    def plug(self, *hosts: Host, at: Namespace | None = None, mtu: int = 1500) -> None:
        """Gives hosts their cables, which they have from the start unless the test deletes them."""
        cables = [
            f"link add {host.port} mtu {mtu} up type veth "
            f"peer name eth0 mtu {mtu} address {host.mac} netns {host.path}"
            for host in hosts
        ]
        (at or self.switch).ip(*cables)
        for host in hosts:
            host.set_address("eth0", f"{host.address}/24")
            host.wire = self.wire(host, "eth0")

    def cables(self, far: Namespace, *names: str, near: Namespace | None = None) -> None:
        """Joins two namespaces by veth pairs, each with the same name at both ends."""
        pairs = [f"link add {name} up type veth peer name {name} netns {far.path}" for name in names]
        (near or self.switch).ip(*pairs)
        for name in names:
            far.set_link(name, up=True)

    def wire(self, namespace: Namespace, device: str) -> Wire:
        return self.own(Wire(namespace, device))

    def spawn(self, *command: object, namespace: Namespace | None = None, **options: Any) -> Process:
        log_path = self.folder / f"{next(self._serials)}.log"
        process = self.own(Process(namespace or self.switch, command, log_path, **options))
        self.processes.append(process)
        return process

    def daemon(self, config: Table | str = "", at: Namespace | None = None) -> Daemon:
        """A daemon that is not started yet."""
        daemon = Daemon(at or self.switch, self.folder / f"d{next(self._serials)}", self.datapath, self.spawn)
        daemon.write_config(config)
        return daemon

    def troupe(self, *bridges: Table, at: Namespace | None = None, **tables: Table) -> Daemon:
        """A daemon that is ready: troupe(bridge("br0", h1, h2), actors={"upcall_handlers": 2})."""
        return self.daemon({**tables, "bridge": list(bridges)}, at).start()

    def br0(self, *ports: Host | str | Table, **keys: Any) -> Daemon:
        """Short for troupe(bridge("br0", ...))."""
        return self.troupe(bridge("br0", *ports, **keys))

    def ovs(self, at: Namespace, *other_config: str) -> OpenVSwitch:
        """Open vSwitch on the same kind of datapath as troupe."""
        return OpenVSwitch(
            at, self.folder / f"ovs{next(self._serials)}", self.datapath, self.spawn, *other_config
        )

    def stand_in(self, at: Namespace | None = None, datapath: str = "") -> StandIn:
        """troupe beside ovsdb-server, with no bridge yet."""
        folder = self.folder / f"db{next(self._serials)}"
        return StandIn(at or self.switch, folder, datapath or self.datapath, self.spawn)

    def check_delivery(self, sender: Host, frame: bytes, to: Iterable[Host] | Mapping[Host, bytes]) -> None:
        """Sends a probe: these hosts get it once (as mapped, or else unchanged), and no host gets another."""
        expected = to if isinstance(to, Mapping) else dict.fromkeys(to, frame)
        sender.send(frame)
        for host, copy in expected.items():
            try:
                host.expect(copy)
            except AssertionError as error:
                raise AssertionError(f"{host}: {error}") from None
        time.sleep(_STRAGGLER_WAIT)
        strays = self.drain_probes()
        assert not strays, f"probes went where they should not: {strays}"

    def drain_probes(self) -> list[tuple[Host, str]]:
        """Empties every host's capture, and returns the probes that were in it."""
        arrived = [(host, frame) for host in self._hosts for frame in host.wire.drain()]
        return [(host, frame[:80].hex()) for host, frame in arrived if frames.PROBE_MARK in frame]
