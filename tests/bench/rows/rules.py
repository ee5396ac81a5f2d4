"""Loading OpenFlow rules: the time that it takes, and the memory that they hold."""

import ipaddress
import time
from functools import partial

from bench import OVS, TROUPE, Benchmark, Figure, Trial
from bench.openflow import Controller, many_rules, ofctl, rules
from lab import Daemon, OpenVSwitch

_USUAL, _LARGE, _QUICK = 100_000, 1_000_000, 500


def _start(trial: Trial) -> Daemon | OpenVSwitch:
    switch = trial.start(*trial.hosts(2))
    assert switch is not None
    return switch


def _check_count(trial: Trial, switch: Daemon | OpenVSwitch, count: int) -> None:
    reply = ofctl(trial, switch, "dump-aggregate", "tcp")
    assert reply.split()[-1] == f"flow_count={count}", reply


def by_ofctl(trial: Trial) -> dict[Figure, float]:
    """`ovs-ofctl` waits for a barrier after each rule."""
    count, path = _QUICK if trial.is_quick else _USUAL, trial.lab.folder / "rules"
    line = "priority=100,tcp,nw_dst={},tp_dst={},actions=output:{}\n"
    path.write_text("".join(line.format(ipaddress.IPv4Address(to), *rest) for to, *rest in rules(count)))
    switch = _start(trial)
    start = time.monotonic()
    ofctl(trial, switch, "add-flows", path)
    seconds = time.monotonic() - start
    _check_count(trial, switch, count)
    return {Figure(f"{_USUAL:,} rules by ovs-ofctl add-flows", "s", at_most=1 / 1.5): seconds}


def streamed(size: int, trial: Trial) -> dict[Figure, float]:
    count = _QUICK if trial.is_quick else size
    requests = many_rules(count)
    switch = _start(trial)
    with Controller(trial, switch) as controller:
        seconds = controller.apply(requests)
    resident = trial.processes[0].resident_bytes()
    _check_count(trial, switch, count)
    each = Figure(f"{size:,} rules, streamed with one barrier", "µs/rule", at_most=1 / 3)
    memory = Figure(f"Memory with {size:,} rules, resident", "MB", at_most=0.5)
    return {each: 1e6 * seconds / count, memory: resident / 1e6}


BENCHMARKS = [
    Benchmark("add-flows", "100,000 rules by ovs-ofctl", by_ofctl, switches=(TROUPE, OVS)),
    Benchmark(
        "rules", "100,000 streamed rules: time and memory", partial(streamed, _USUAL), switches=(TROUPE, OVS)
    ),
    Benchmark("rules-1m", "the same for 1,000,000", partial(streamed, _LARGE), switches=(TROUPE, OVS)),
]
