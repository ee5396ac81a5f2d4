"""Open vSwitch, as a peer."""

import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lab.namespace import Namespace
from lab.prerequisites import require
from lab.process import Process
from lab.waiting import wait_for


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
        where = {"namespace": namespace, "env": self._env}

        self.run("ovsdb-tool", "create")
        self.database = spawn("ovsdb-server", f"--remote=punix:{folder}/db.sock", **where)
        wait_for((folder / "db.sock").exists, "ovsdb-server")
        settings = [f"set Open_vSwitch . other_config:{setting}" for setting in other_config]
        self.run("ovs-vsctl", "--retry", "--no-wait", *shlex.split(" -- ".join(["init", *settings])))
        self.process = spawn("ovs-vswitchd", "--pidfile", **where)

    def run(self, *command: object, **options: Any) -> str:
        return self.namespace.run(*command, env={**os.environ, **self._env}, **options).stdout

    def vsctl(self, *commands: str) -> str:
        """Runs commands such as "add-bond br0 bond0 a b lacp=active" as one transaction."""
        return self.run("ovs-vsctl", *shlex.split(" -- ".join(commands)))

    def add_bridge(self, name: str, *ports: str) -> None:
        """Each port is a name, perhaps with settings: "p1 tag=10"."""
        kind = f"set Bridge {name} datapath_type={self._datapath_type}"
        self.vsctl(f"add-br {name}", kind, *(f"add-port {name} {port}" for port in ports))

    def appctl(self, *arguments: object) -> str:
        return self.run("ovs-appctl", *arguments)

    def mgmt(self, bridge: str = "br0") -> str:
        return f"unix:{self.run_dir}/{bridge}.mgmt"
