"""One measurement of one switch."""

import json
import socket
from dataclasses import dataclass, field
from typing import Any

from bench.model import BRIDGE, OVS, SETTINGS
from lab import PATIENCE, TROUPE, Daemon, Host, Lab, OpenVSwitch, Process, bridge
from lab.config import Table

TRAFFIC = TROUPE.parent / "examples/traffic"


class BenchLab(Lab):
    """Starts each daemon at the priority that its package gives it."""

    def spawn(self, *command: object, **options: Any) -> Process:
        is_daemon = command[0] in (TROUPE, "ovs-vswitchd", "ovsdb-server")
        return super().spawn(*("nice", "-n", -10) * is_daemon, *command, **options)


@dataclass
class Trial:
    lab: Lab
    switch: str
    # How long a timed measurement should last.
    seconds: float
    # A smoke test: the work should be tiny, and the figures mean nothing.
    is_quick: bool
    # The switch's own, once it is started.
    processes: list[Process] = field(default_factory=list)

    def hosts(self, count: int) -> list[Host]:
        """Hosts without the capture that would copy every frame."""
        hosts = self.lab.hosts(count)
        for host in hosts:
            host.wire.close()
        return hosts

    def start_ovs(self) -> OpenVSwitch:
        """With its best settings, and no bridge yet."""
        settings = ["userspace-tso-enable=true"] if self.lab.datapath == "userspace" else []
        ovs = self.lab.ovs(self.lab.switch, *settings)
        self.processes = [ovs.process, ovs.database]
        return ovs

    def start(self, *hosts: Host, keys: Table | None = None, **tables: Table) -> Daemon | OpenVSwitch | None:
        """Starts a learning switch, br0, where host N has OpenFlow port N.

        `keys` are for troupe's bridge, and `tables` for the rest of its file.
        """
        numbered = list(enumerate((host.port for host in hosts), start=1))
        if self.switch == BRIDGE:
            joins = [f"link set {name} master br0" for _, name in numbered]
            self.lab.switch.ip("link add br0 up type bridge mcast_snooping 0", *joins)
            started = None
        elif self.switch == OVS:
            started = self.start_ovs()
            ports = [f"{name} -- set Interface {name} ofport_request={number}" for number, name in numbered]
            started.add_bridge("br0", *ports, **keys or {})
        else:
            ports = [{"name": name, "ofport": number} for number, name in numbered]
            tables |= SETTINGS.get(self.switch, {})
            started = self.lab.troupe(bridge("br0", *ports, **keys or {}), **tables)
            self.processes = [started.process]
        for host in hosts[1:]:
            hosts[0].wait_reachable(host)
        return started

    def traffic(self, over: socket.socket | Host, *arguments: object) -> Process:
        """Starts tests/traffic on a socket, or on a host where it makes its own."""
        if isinstance(over, Host):
            return self.lab.spawn(TRAFFIC, *arguments, namespace=over)
        return self.lab.spawn(TRAFFIC, *arguments, stdin=over)

    def report_of(self, process: Process) -> Any:
        """The JSON that a process prints before it ends."""
        assert process.wait(self.seconds + 2 * PATIENCE) == 0, process.log
        return json.loads(process.log)
