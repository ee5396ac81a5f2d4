"""Churn of addresses, ports, bonds, bridges, rules and connections: memory and descriptors must level off.

No name, address or match is used twice, so whatever is remembered about one shows as growth.
"""

import contextlib
import ipaddress
import os
import socket
import struct
import sys
import time
from statistics import median
from typing import NamedTuple

from bench import OVS, TROUPE, Benchmark, Figure, Trial
from lab import Daemon, frames

MEMORY = Figure("Soak: memory at the end, resident", "MB", at_most=1)
MEMORY_GROWTH = Figure("Soak: memory growth over the second half", "%", below=5)
DESCRIPTOR_GROWTH = Figure("Soak: descriptor growth over the second half", "descriptors", below=1)
CYCLES = Figure("Soak: cycles of churn", "cycles")

# The soak lasts this many times `--seconds`: a minute by default.
_LENGTH = 20
# Bounds the rate, so that both switches get the same work and the flow cache has a steady size.
_CYCLE_SECONDS = 0.5
_ADDRESSES, _RULES, _CONNECTIONS = 400, 200, 10
_BONDS = [("active-backup", "off"), ("balance-slb", "off"), ("balance-tcp", "active")]
_HELLO, _FLOW_DUMP = (
    struct.pack("!BBHI", 4, 0, 8, 0),
    bytes.fromhex(
        "04120038 00000001 00010000 00000000 ff000000 ffffffff ffffffff" + "00" * 20 + "00010004 00000000"
    ),
)


class Usage(NamedTuple):
    megabytes: float
    descriptors: int


class Churn:
    def __init__(self, trial: Trial) -> None:
        self.trial, self.lab = trial, trial.lab
        self.sender, self.receiver = trial.hosts(2)
        self.far = self.lab.namespace()
        switch = trial.start(self.sender, self.receiver)
        assert switch is not None
        self.switch = switch
        self.wire = self.lab.wire(self.sender, "eth0")

    def cycle(self, number: int) -> None:
        cables = [f"{kind}{number}" for kind in ("vm", "left", "right")]
        self.lab.cables(self.far, *cables)
        self._add_ports(number)
        self._add_rules(number)
        self._send(number)
        self._connect()
        if isinstance(self.switch, Daemon):
            assert self.switch.metric("troupe_actor_restarts_total") == 0, "an actor panicked"
        self._ofctl("del-flows", "br0", f"cookie={number}/-1")
        self._ofctl("del-groups", "br0")
        # Devices go before their ports in every other cycle.
        steps = [
            lambda: self._remove_ports(number),
            lambda: self.lab.switch.ip(*(f"link del {name}" for name in cables)),
        ]
        for step in steps if number % 2 else reversed(steps):
            step()
        self.sender.wait_reachable(self.receiver)

    def usage(self) -> Usage:
        processes = self.trial.processes
        return Usage(
            sum(each.resident_bytes() for each in processes) / 1e6,
            sum(len(os.listdir(f"/proc/{each.pid}/fd")) for each in processes),
        )

    def _add_ports(self, n: int) -> None:
        mode, lacp = _BONDS[n % len(_BONDS)]
        # Nothing listens there, so the bridge goes on calling until it is removed.
        controller = "tcp:127.0.0.1:6653"
        if isinstance(self.switch, Daemon):
            self.switch.cli("add-port", "br0", f"vm{n}")
            self.switch.cli("add-port", "br0", f"own{n}", "type=internal")
            self.switch.cli(
                "add-bond", "br0", f"bond{n}", f"left{n}", f"right{n}", f"mode={mode}", f"lacp={lacp}"
            )
            self.switch.cli("add-bridge", f"br{n}", f"controllers={controller}")
        else:
            kind = "system" if self.lab.datapath == "kernel" else "netdev"
            self.switch.vsctl(
                f"add-port br0 vm{n} -- add-port br0 own{n} -- set Interface own{n} type=internal "
                f"-- add-bond br0 bond{n} left{n} right{n} bond_mode={mode} lacp={lacp} "
                f"-- add-br br{n} -- set Bridge br{n} datapath_type={kind} "
                f"-- set-controller br{n} {controller}"
            )

    def _remove_ports(self, n: int) -> None:
        if isinstance(self.switch, Daemon):
            for kind, name in ("port", "vm"), ("port", "own"), ("bond", "bond"), ("bridge", "br"):
                self.switch.cli(f"del-{kind}", f"{name}{n}")
        else:
            self.switch.vsctl(f"del-port vm{n} -- del-port own{n} -- del-port bond{n} -- del-br br{n}")

    def _ofctl(self, command: str, bridge: str, *arguments: str, **options: str) -> None:
        words = "ovs-ofctl", "--protocols=OpenFlow13", "--no-names", command, self.switch.mgmt(bridge)
        self.lab.switch.run(*words, *arguments, **options)

    def _add_rules(self, number: int) -> None:
        """Half are deleted by their cookie, and half expire. The second bridge's go with it."""
        self._ofctl("add-group", "br0", f"group_id={number},type=all,bucket=output:2")
        rules = ""
        for index in range(_RULES):
            address = ipaddress.IPv4Address(11 << 24 | (number * _RULES + index) % (1 << 24))
            ending = f"cookie={number}" if index % 2 else "hard_timeout=1"
            mask = (number + index % 4) % 0xFFFF + 1
            rules += (
                f"{ending},priority={100 + index},udp,nw_dst={address},tp_dst=0/{mask},actions=output:2\n"
            )
        for bridge in "br0", f"br{number}":
            self._ofctl("add-flows", bridge, "-", input=rules)

    def _send(self, number: int) -> None:
        """Each address speaks three times, so that it is learned and its flow is admitted."""
        with contextlib.closing(self.lab.wire(self.far, f"vm{number}")) as guest:
            sources = [frames.mac(256 + number * _ADDRESSES + index) for index in range(_ADDRESSES)]
            for _ in range(3):
                self.wire.send(*(frames.probe(source, self.receiver.mac) for source in sources[::2]))
                guest.send(*(frames.probe(source, self.receiver.mac) for source in sources[1::2]))
                self.sender.wait_reachable(self.receiver)
        self.wire.drain()

    def _connect(self) -> None:
        """Peers that leave at once, within a message, and within a dump."""
        requests = _HELLO + _FLOW_DUMP
        for index in range(_CONNECTIONS):
            with self.lab.switch.socket(socket.AF_UNIX) as stream:
                stream.connect(self.switch.mgmt().removeprefix("unix:"))
                stream.recv(len(_HELLO))
                stream.sendall(requests[: len(requests) * index // (_CONNECTIONS - 1)])


def _level(samples: list[Usage]) -> Usage:
    # A connection may still be closing when a sample is taken; a leak raises even the lowest count.
    return Usage(median(each.megabytes for each in samples), min(each.descriptors for each in samples))


def measure(trial: Trial) -> dict[Figure, float]:
    churn, samples = Churn(trial), []
    end = time.monotonic() + trial.seconds * _LENGTH
    while time.monotonic() < end or len(samples) < 8:
        next_cycle = time.monotonic() + _CYCLE_SECONDS
        churn.cycle(len(samples) + 1)
        time.sleep(max(0, next_cycle - time.monotonic()))
        samples.append(churn.usage())
    eighths = [_level(samples[len(samples) * n // 8 : len(samples) * (n + 1) // 8]) for n in range(8)]
    print(
        "MB/descriptors:", *(f"{each.megabytes:.1f}/{each.descriptors}" for each in eighths), file=sys.stderr
    )
    middle, last = eighths[3], eighths[7]
    return {
        MEMORY: last.megabytes,
        MEMORY_GROWTH: 100 * (last.megabytes / middle.megabytes - 1),
        DESCRIPTOR_GROWTH: last.descriptors - middle.descriptors,
        CYCLES: len(samples),
    }


BENCHMARKS = [Benchmark("soak", "memory and descriptors under churn", measure, switches=(TROUPE, OVS))]
