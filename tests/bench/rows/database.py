"""Adding ports through the database, each timed until cur_cfg says that it is in effect."""

import json
import socket
import statistics
import time
from typing import Any

from bench import OVS, TROUPE, Benchmark, Figure, Trial
from lab import OpenVSwitch

FIRST = Figure("Adding one of the first 50 ports through the database", "ms")
LAST = Figure("Adding the 500th port through the database", "ms", at_most=1)
GROWTH = Figure("The 500th port's cost over the first's", "times", below=1.5)
# ovs-vsctl reads every port's row before it writes, so its own time grows with their number.
VSCTL = Figure("`ovs-vsctl add-port` of the 500th port", "ms", at_most=1)


class Client:
    """Does what ovs-vsctl add-port does, on a connection that stays open."""

    def __init__(self, trial: Trial, switch: OpenVSwitch) -> None:
        self._socket = trial.lab.own(switch.namespace.socket(socket.AF_UNIX))
        self._socket.connect(str(switch.socket))
        self._text = ""
        self._send("monitor", None, {"Open_vSwitch": {"columns": ["cur_cfg"]}})
        (root,) = self._receive()["result"]["Open_vSwitch"].values()
        self._cfg = root["new"]["cur_cfg"]

    def add_port(self, name: str) -> None:
        port = {"name": name, "interfaces": ["named-uuid", "interface"]}
        joining = [["ports", "insert", ["named-uuid", "port"]]]
        self._send(
            "transact",
            {"op": "insert", "table": "Interface", "row": {"name": name}, "uuid-name": "interface"},
            {"op": "insert", "table": "Port", "row": port, "uuid-name": "port"},
            {"op": "mutate", "table": "Bridge", "where": [], "mutations": joining},
            {"op": "mutate", "table": "Open_vSwitch", "where": [], "mutations": [["next_cfg", "+=", 1]]},
        )
        self._cfg += 1
        while (message := self._receive()).get("method") != "update":
            assert not any("error" in result for result in message["result"]), message
        (root,) = message["params"][1]["Open_vSwitch"].values()
        assert root["new"]["cur_cfg"] == self._cfg

    def _send(self, method: str, *params: object) -> None:
        request = {"id": 0, "method": method, "params": ["Open_vSwitch", *params]}
        self._socket.sendall(json.dumps(request).encode())

    def _receive(self) -> Any:
        while True:
            try:
                message, end = json.JSONDecoder().raw_decode(self._text)
            except json.JSONDecodeError:
                received = self._socket.recv(1 << 16)
                assert received, "the database hung up"
                self._text += received.decode()
            else:
                self._text = self._text[end:]
                return message


def measure(trial: Trial) -> dict[Figure, float]:
    count, sample = (20, 2) if trial.is_quick else (500, 50)
    names = [f"v{number}" for number in range(count + sample // 2)]
    far = trial.lab.namespace()
    trial.lab.cables(far, *names)
    switch = trial.start_ovs() if trial.switch == OVS else trial.lab.stand_in()
    switch.add_bridge("br0")
    client, times = Client(trial, switch), []
    for name in names:
        began = time.monotonic()
        if len(times) < count:
            client.add_port(name)
        else:
            switch.vsctl(f"add-port br0 {name}")
        times.append(1000 * (time.monotonic() - began))
    assert all(row["ofport"] > 0 for row in switch.rows("Interface").values())
    first, last = statistics.median(times[:sample]), statistics.median(times[count - sample // 2 : count])
    return {FIRST: first, LAST: last, GROWTH: last / first, VSCTL: statistics.median(times[count:])}


BENCHMARKS = [Benchmark("database", "adding 500 ports through the database", measure, switches=(TROUPE, OVS))]
