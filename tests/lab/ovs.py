"""Open vSwitch as a peer, and troupe in the place of its daemon."""

import json
import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lab.daemon import TROUPE, Daemon
from lab.namespace import Namespace
from lab.prerequisites import require
from lab.process import Process
from lab.waiting import PATIENCE, wait_for


class OpenVSwitch:
    """A database and a daemon of its own. `other_config` is such as "userspace-tso-enable=true"."""

    def __init__(
        self,
        namespace: Namespace,
        folder: Path,
        datapath: str,
        spawn: Callable[..., Process],
        *other_config: str,
    ) -> None:
        require("ovsdb-server", "ovs-vswitchd")
        folder.mkdir()
        self.namespace = namespace
        self.run_dir = folder
        self._datapath_type = "system" if datapath == "kernel" else "netdev"
        self._env = {f"OVS_{name}DIR": str(folder) for name in ("RUN", "LOG", "DB", "SYSCONF")}
        self.socket = folder / "db.sock"
        self._spawn = spawn

        self.run("ovsdb-tool", "create")
        self.start_database()
        settings = [f"set Open_vSwitch . other_config:{setting}" for setting in other_config]
        self.run("ovs-vsctl", "--retry", "--no-wait", *shlex.split(" -- ".join(["init", *settings])))
        self.start()

    def spawn(self, *command: object, **env: str) -> Process:
        return self._spawn(*command, namespace=self.namespace, env=self._env | env)

    def start_database(self) -> None:
        self.database = self.spawn("ovsdb-server", f"--remote=punix:{self.socket}")
        wait_for(self.socket.exists, "ovsdb-server")

    def start(self) -> None:
        self.process = self.spawn("ovs-vswitchd", "--pidfile")

    def run(self, *command: object, **options: Any) -> str:
        return self.namespace.run(*command, env={**os.environ, **self._env}, **options).stdout

    def vsctl(self, *commands: str) -> str:
        """Runs commands such as "add-bond br0 bond0 a b lacp=active" as one transaction."""
        return self.run("ovs-vsctl", *shlex.split(" -- ".join(commands)))

    def rows(self, table: str, key: str = "name") -> dict[str, dict[str, Any]]:
        """The rows by one column. A set is a list, or its member if it has one; a map is a dict."""
        listing = json.loads(self.run("ovs-vsctl", "--format=json", "list", table))
        rows = [dict(zip(listing["headings"], map(_plain, row), strict=True)) for row in listing["data"]]
        return {row[key]: row for row in rows}

    def add_bridge(self, name: str, *ports: str) -> None:
        """Each port is a name, perhaps with settings: "p1 tag=10"."""
        kind = f"set Bridge {name} datapath_type={self._datapath_type}"
        self.vsctl(f"add-br {name}", kind, *(f"add-port {name} {port}" for port in ports))

    def appctl(self, *arguments: object) -> str:
        return self.run("ovs-appctl", *arguments)

    def mgmt(self, bridge: str = "br0") -> str:
        return f"unix:{self.run_dir}/{bridge}.mgmt"


class StandIn(OpenVSwitch):
    """The same database and tools, with troupe for a daemon. The bridges choose its datapath."""

    daemon: Daemon

    def start(self, *arguments: object, wait: bool = True) -> None:
        if not hasattr(self, "daemon"):
            self.daemon = Daemon(self.namespace, self.run_dir / "troupe", "auto", self._spawn)
            self.daemon.run_dir = self.run_dir
        command = TROUPE, "run", "--ovsdb", f"unix:{self.socket}", *arguments
        self.process = self.daemon.process = self.spawn(*command, **self.daemon.env)
        if wait:
            self.process.wait_for_log(r"\bready\b", 2 * PATIENCE)


def _plain(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return dict(value[1]) if value[0] == "map" else value[1]
