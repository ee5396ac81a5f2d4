"""The time from a change until traffic obeys it, while many other flows are cached."""

import statistics
import time
from collections.abc import Callable

from bench import OVS, TROUPE, Benchmark, Figure, Trial
from bench.openflow import Controller, steering_rule
from bench.stamped import Direction, streaming
from bench.steps import cached_flows, fill_cache
from lab import frames, wait_for

RULE = Figure("A new rule until traffic obeys, 50,000 unrelated flows", "ms", at_most=0.1)
MOVE = Figure("A MAC move until traffic obeys, 50,000 unrelated flows", "ms", at_most=0.1)
FLOWS = Figure("Flows cached at those changes", "flows")


def measure(trial: Trial) -> dict[Figure, float]:
    sender, old, new, *others = trial.hosts(5)
    switch = trial.start(sender, old, new, *others)
    wires = [trial.lab.wire(host, "eth0") for host in (old, new, *others)]
    direction, stations = Direction(trial, sender, new), map(frames.mac, range(0x5000, 0x6000))
    cached = []

    def time_change(change: Callable[[Controller, str], object]) -> float:
        """Traffic for a station on the old port has a cached flow, and `change` sends it to the new."""
        fill_cache(switch, *wires[2:], 200 if trial.is_quick else 50_000)
        station = next(stations)
        wires[0].send(frames.probe(station, sender.mac))
        cached.append(cached_flows(switch))
        time.sleep(0 if trial.is_quick else 1)
        # Only now: Open vSwitch hangs up on a controller that answers no echo while its cache fills.
        with Controller(trial, switch) as controller, streaming(lambda: direction.send(station)):
            time.sleep(0.2)
            began = time.time()
            change(controller, station)
            # Reading earlier would take processor time from the switch and the stream.
            time.sleep(0.2)
            wait_for(lambda: direction.delivered_since(began), "traffic on the new port")
        return 1000 * (min(each for each in direction.arrivals.read().values() if each > began) - began)

    changes = {
        MOVE: lambda _, station: wires[1].send(frames.probe(station, sender.mac)),
        RULE: lambda controller, station: controller.apply(steering_rule(station, 3)),
    }
    return {
        figure: statistics.median(time_change(each) for _ in range(3)) for figure, each in changes.items()
    } | {FLOWS: statistics.median(cached)}


BENCHMARKS = [
    Benchmark("changes", "a new rule or a MAC move until traffic obeys", measure, switches=(TROUPE, OVS))
]
