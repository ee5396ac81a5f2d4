"""Whether an operation costs more at ten times the usual size. Each size is a variant of its own."""

import time

from bench import TROUPE, Benchmark, Figure, Trial
from bench.model import TENFOLD
from bench.steps import cached_flows, cached_rate
from lab import frames, wait_for

# A cost counts as flat if it grows by no more than this factor.
_FLAT = 1.25
LEARNING = Figure("Learning one of 10,000 addresses", "µs of CPU", at_most=_FLAT)
FLOWS = Figure("64-byte frames delivered, 20,000 cached flows", "thousand/s", at_least=1 / _FLAT)
ADDING = Figure("`troupe add-port` beside 100 ports", "ms", at_most=_FLAT)
FORWARDING = Figure("64-byte frames delivered, 100 ports", "thousand/s", at_least=1 / _FLAT)


def _size(trial: Trial, usual: int) -> int:
    return max(usual // 50, 10) if trial.is_quick else usual * (10 if trial.switch == TENFOLD else 1)


def addresses(trial: Trial) -> dict[Figure, float]:
    count, (sender, receiver) = _size(trial, 10_000), trial.hosts(2)
    daemon = trial.start(sender, receiver, keys={"mac_table_size": 200_000})
    wire, probes = (
        trial.lab.wire(sender, "eth0"),
        [frames.probe(frames.mac(0x10000 + n), receiver.mac) for n in range(count)],
    )
    before = daemon.process.cpu_seconds()
    for first in range(0, count, 100):
        wire.send(*probes[first : first + 100])
        time.sleep(0.002)
    used = daemon.process.cpu_seconds() - before
    learned = daemon.metric("troupe_mac_entries")
    assert learned > 0.95 * count, learned
    return {LEARNING: 1e6 * used / learned}


def flows(trial: Trial) -> dict[Figure, float]:
    side, (sender, receiver) = int(_size(trial, 20_000) ** 0.5), trial.hosts(2)
    daemon = trial.start(sender, receiver)
    rate = cached_rate(trial, sender, receiver, side)
    assert cached_flows(daemon) > 0.95 * side * side, cached_flows(daemon)
    return {FLOWS: rate / 1000}


def ports(trial: Trial) -> dict[Figure, float]:
    count, (sender, receiver) = _size(trial, 100), trial.hosts(2)
    names = [f"v{number}" for number in range(count)]
    trial.lab.switch.ip(*(f"link add {name} up type veth peer name {name}p" for name in names))
    daemon = trial.start(sender, receiver)
    seconds = []
    for name in names:
        began = time.monotonic()
        daemon.cli("add-port", "br0", name)
        seconds.append(time.monotonic() - began)
    wait_for(lambda: sender.ping(receiver))
    last = sorted(seconds[-21:])
    return {ADDING: 1000 * last[len(last) // 2], FORWARDING: cached_rate(trial, sender, receiver, 1) / 1000}


BENCHMARKS = [
    Benchmark(name, about, measure, switches=(TROUPE, TENFOLD), datapaths=("userspace",))
    for name, about, measure in [
        ("scale-addresses", "learning among 10,000 and 100,000 addresses", addresses),
        ("scale-flows", "forwarding over 20,000 and 200,000 cached flows", flows),
        ("scale-ports", "forwarding and adding a port beside 100 and 1,000 ports", ports),
    ]
]
