"""Traffic that the cache does not know yet."""

import contextlib
import itertools
import math
import re
import time

from bench import OVS, TROUPE, Benchmark, Figure, Trial
from bench.model import NO_ADMISSION, ONE_HANDLER
from bench.openflow import Controller, many_rules, ofctl
from bench.stamped import Direction, Stamps, streaming
from bench.steps import delivered_rate, flood, write_frames
from lab import PATIENCE, Daemon, Host, OpenVSwitch, frames

MISSES = Figure("Misses, each a new one-packet flow", "thousand/s", at_least=2)
MISSES_ON_TWO = Figure("Misses on two ports at once", "thousand/s")
CONNECTIONS = Figure("Short TCP connections through a 1,000-rule ACL", "per s", at_least=1.5)
DAEMON_SHARE = Figure("The daemon's processor time for those connections", "% of a core")
MASKS = Figure("Kernel masks for those connections", "masks", at_most=1)
FIRST_PACKET = Figure("First packet beside a miss flood and a rule load, 99th percentile", "ms", at_most=0.1)
FIRST_LOST = Figure("Of those packets, lost or over a second late", "%")
# What a first packet that takes longer, or never arrives, counts as, in seconds.
_LOST = 1
# Seconds after which the rest of a rule load is not waited for. Only an emulated switch needs them.
_LONGEST_LOAD = 30
_UNLEARNED = "06:00:00:00:00:00"


def _start(trial: Trial, *hosts: Host) -> Daemon | OpenVSwitch:
    switch = trial.start(*hosts)
    assert switch is not None
    return switch


def _pair_off(trial: Trial, switch: Daemon | OpenVSwitch, *pairs: tuple[int, int]) -> None:
    """Keeps floods within each pair of ports, by giving it a VLAN."""
    for vlan, pair in enumerate(pairs, start=10):
        for number in pair:
            if trial.switch == OVS:
                switch.vsctl(f"set Port p{number} tag={vlan}")
            else:
                switch.cli("del-port", f"p{number}")
                switch.cli("add-port", "br0", f"p{number}", f"tag={vlan}", f"ofport={number}")


def misses(trial: Trial) -> dict[Figure, float]:
    """A learning switch must tell all destination addresses apart, so no mask can absorb these."""
    sender, receiver = trial.hosts(2)
    _start(trial, sender, receiver)
    path = write_frames(trial, sender, [sender.mac], [_UNLEARNED])
    flood(trial, sender, "scan", path)
    time.sleep(trial.seconds / 3)
    return {MISSES: delivered_rate(trial, "count-scan", (receiver, path)) / 1000}


def misses_on_two(trial: Trial) -> dict[Figure, float]:
    hosts = trial.hosts(4)
    # In this order the senders' ports belong to different handlers.
    senders, receivers = hosts[:2], hosts[2:]
    _pair_off(trial, _start(trial, *hosts), (1, 3), (2, 4))
    paths = [write_frames(trial, sender, [sender.mac], [_UNLEARNED]) for sender in senders]
    for sender, path in zip(senders, paths, strict=True):
        flood(trial, sender, "scan", path)
    time.sleep(trial.seconds / 3)
    return {MISSES_ON_TWO: delivered_rate(trial, "count-scan", *zip(receivers, paths, strict=True)) / 1000}


def _acl() -> str:
    """Services on subnets, subnets' access to services, and source ports: none denies the test's traffic."""
    shapes = (
        "tcp,nw_dst=10.0.{low}.0/24,tp_dst={port}",
        "tcp,nw_src=10.{low}.0.0/16,tp_dst={port}",
        "tcp,nw_src=10.0.0.{low},nw_dst=10.0.0.2",
        "tcp,tp_src={port}",
    )
    lines = (shapes[n % 4].format(low=3 + n // 4, port=2000 + 7 * n) for n in range(1000))
    return "".join(f"priority={100 + n % 50},{line},actions=drop\n" for n, line in enumerate(lines))


def connections(trial: Trial) -> dict[Figure, float]:
    """The Linux bridge has no ACL: it shows what the hosts' own TCP allows."""
    client, server = trial.hosts(2)
    switch, path = trial.start(client, server), trial.lab.folder / "acl"
    if switch:
        path.write_text(_acl())
        ofctl(trial, switch, "add-flows", path)
    listener = trial.lab.own(server.socket())
    listener.bind((server.address, 80))
    listener.listen(128)
    trial.traffic(listener, "accept", trial.seconds + PATIENCE)
    before = sum(process.cpu_seconds() for process in trial.processes)
    report = trial.report_of(trial.traffic(client, "connect", f"{server.address}:80", trial.seconds))
    used = sum(process.cpu_seconds() for process in trial.processes) - before
    figures = {CONNECTIONS: report["completed"] / report["seconds"]}
    if switch and trial.lab.datapath == "kernel":
        figures[DAEMON_SHARE] = 100 * used / report["seconds"]
        shown = trial.lab.switch.run("ovs-dpctl", "show").stdout
        figures[MASKS] = int(re.search(r"masks: hit:\d+ total:(\d+)", shown)[1])
    return figures


def first_packet(trial: Trial) -> dict[Figure, float]:
    quiet, noisy, listener, victim = hosts = trial.hosts(4)
    switch = _start(trial, *hosts)
    _pair_off(trial, switch, (1, 3), (2, 4))
    requests, direction = many_rules(500 if trial.is_quick else 200_000), Direction(trial, quiet, listener)
    destinations, sent = map(frames.mac, itertools.count(0x100000)), []
    # The sender can lose its core between reading the clock and sending.
    departures = Stamps(trial, quiet, quiet)
    path = write_frames(trial, noisy, [noisy.mac], [_UNLEARNED])
    with Controller(trial, switch, _LONGEST_LOAD) as controller:
        flooding = flood(trial, noisy, "scan", path, 20 * PATIENCE)
        assert delivered_rate(trial, "count-scan", (victim, path))
        probing = streaming(lambda: sent.append(direction.send(next(destinations))), interval=0.002)
        with probing, contextlib.suppress(TimeoutError):
            controller.apply(requests)
    assert flooding.is_running()
    time.sleep(_LOST)
    left, arrived = departures.read(), direction.arrivals.read()
    delays = sorted(min(arrived.get(probe, math.inf) - left[probe], _LOST) for probe in sent)
    return {
        FIRST_PACKET: 1000 * delays[len(delays) * 99 // 100],
        FIRST_LOST: 100 * delays.count(_LOST) / len(delays),
    }


BENCHMARKS = [
    Benchmark(
        "misses",
        "new one-packet flows, with and without Bloom admission",
        misses,
        switches=(TROUPE, OVS, NO_ADMISSION),
    ),
    Benchmark(
        "misses-2",
        "the same on two ports, with two handlers and one",
        misses_on_two,
        switches=(TROUPE, OVS, ONE_HANDLER),
    ),
    Benchmark("connections", "short TCP connections through a 1,000-rule ACL", connections),
    Benchmark(
        "first-packet",
        "a quiet port's latency beside a miss flood and a rule load",
        first_packet,
        switches=(TROUPE, OVS),
    ),
]
