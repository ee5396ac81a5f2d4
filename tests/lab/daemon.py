"""The troupe binary."""

import json
import os
import re
import signal
import socket
import subprocess
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lab.config import Table, to_toml
from lab.namespace import Namespace
from lab.process import Process
from lab.waiting import PATIENCE

TROUPE = Path(os.environ.get("TROUPE_BINARY") or Path(__file__).parents[2] / "target/debug/troupe").resolve()

_SAMPLE = re.compile(r"^(\w+)(?:\{(.*)\})? (\S+)$", re.MULTILINE)
_LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')


class Metrics:
    """One scrape."""

    def __init__(self, text: str) -> None:
        self.text = text

    def series(self, name: str, **labels: object) -> list[tuple[dict[str, str], float]]:
        """The labels and value of every series of this name that has the given labels."""
        wanted = {key: str(value) for key, value in labels.items()}.items()
        samples = [sample for sample in _SAMPLE.findall(self.text) if sample[0] == name]
        found = [(dict(_LABEL.findall(text)), float(value)) for _, text, value in samples]
        return [(present, value) for present, value in found if wanted <= present.items()]

    def __call__(self, name: str, **labels: object) -> float:
        """Their sum. A name that is not exported is an error, so that a misspelling cannot pass for 0."""
        # A drop reason has a series only from its first drop.
        assert name == "troupe_drops_total" or self.series(name), f"there is no metric {name}"
        return sum(value for _, value in self.series(name, **labels))


class Daemon:
    """A configuration file and a run directory, and the processes that use them one after another."""

    process: Process

    def __init__(
        self, namespace: Namespace, folder: Path, datapath: str, spawn: Callable[..., Process]
    ) -> None:
        folder.mkdir()
        self.namespace = namespace
        self.datapath = datapath
        self.config_path = folder / "troupe.toml"
        self.run_dir = folder / "run"
        self.env = {"TROUPE_PANIC_FILE": str(folder / "panic")}
        self._spawn = spawn

    def write_config(self, config: Table | str) -> None:
        self.config_path.write_text(config if isinstance(config, str) else to_toml(config))

    def start(self, *arguments: object, wait: bool = True, env: Mapping[str, str] | None = None) -> "Daemon":
        """Starts `troupe run`, on the configuration file unless there are other arguments."""
        arguments = arguments or ("--config", self.config_path)
        command = TROUPE, "run", "--run-dir", self.run_dir, "--datapath", self.datapath, *arguments
        self.process = self._spawn(*command, namespace=self.namespace, env={**self.env, **(env or {})})
        if wait:
            self.wait_for_log(r"\bready\b", 2 * PATIENCE)
        return self

    def stop(self, number: int = signal.SIGINT) -> int:
        return self.process.stop(number)

    def make_panic(self, kind: str) -> None:
        """Every actor of this kind panics. Only a dev build can be asked to."""
        Path(self.env["TROUPE_PANIC_FILE"]).write_text(kind)
        self.process.signal(signal.SIGUSR1)

    @property
    def log(self) -> str:
        return self.process.log

    def wait_for_log(self, pattern: str, timeout: float = PATIENCE) -> re.Match[str]:
        return self.process.wait_for_log(pattern, timeout)

    def cli(self, *arguments: object, **options: Any) -> subprocess.CompletedProcess[str]:
        return self.namespace.run(TROUPE, "--run-dir", self.run_dir, *arguments, **options)

    def json(self, *arguments: object) -> Any:
        return json.loads(self.cli(*arguments, "--json").stdout)

    def appctl(self, method: str, *parameters: object) -> str:
        """What `ovs-appctl` would print, without the cost of a process."""
        request = {"id": 0, "method": method, "params": [str(each) for each in parameters]}
        with self.namespace.socket(socket.AF_UNIX) as control:
            control.connect(str(self.run_dir / "troupe.ctl"))
            control.sendall(json.dumps(request).encode())
            reply = _read_json(control)
        assert reply.get("error") is None, f"{method}: {reply['error']}"
        return reply["result"]

    def mgmt(self, bridge: str = "br0") -> str:
        """The bridge's OpenFlow socket, as `ovs-ofctl` names it."""
        return f"unix:{self.run_dir}/{bridge}.mgmt"

    def ofctl(
        self, command: str, *arguments: object, bridge: str = "br0", version: int = 13, **options: Any
    ) -> str:
        words = "ovs-ofctl", f"--protocols=OpenFlow{version}", command, self.mgmt(bridge), *arguments
        return self.namespace.run(*words, **options).stdout

    def metrics(self, port: int = 9477) -> Metrics:
        with self.namespace.socket() as connection, connection.makefile("rb") as response:
            connection.connect(("127.0.0.1", port))
            connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            head, _, body = response.read().decode().partition("\r\n\r\n")
        assert " 200 " in head, head
        return Metrics(body)

    def metric(self, name: str, **labels: object) -> float:
        return self.metrics()(name, **labels)

    def drops(self, reason: str, **labels: object) -> float:
        return self.metric("troupe_drops_total", reason=reason, **labels)

    def interfaces(self) -> dict[str, Table]:
        """The interfaces of `troupe show`, by name."""
        ports = [port for bridge in self.json("show")["bridges"] for port in bridge["ports"]]
        return {each["name"]: each for port in ports for each in port["interfaces"]}

    def fdb(self, bridge: str = "br0") -> dict[tuple[str, int], str]:
        """The port of each (MAC, VLAN)."""
        return {(each["mac"], each["vlan"]): each["port"] for each in self.json("fdb", bridge)["entries"]}

    def flows(self) -> list[Table]:
        return self.json("flows")["flows"]


def _read_json(stream: socket.socket) -> Any:
    received = bytearray()
    while chunk := stream.recv(1 << 20):
        received += chunk
        if chunk.rstrip().endswith(b"}"):
            try:
                return json.loads(received)
            except json.JSONDecodeError:
                continue
    raise AssertionError(f"the control socket closed after {bytes(received[-200:])!r}")
