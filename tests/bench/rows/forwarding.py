"""Cached forwarding between two veth hosts with their default offloads."""

import math
import socket
from functools import partial

from bench import BRIDGE, OVS, TROUPE, Benchmark, Figure, Trial
from bench.model import NO_BUSY_POLL, ONE_HANDLER
from bench.steps import cached_rate
from lab import PATIENCE

USERSPACE = ("userspace",)
TCP = {
    "userspace": Figure("TCP throughput", "Gbit/s", at_least=1.3),
    "kernel": Figure("TCP throughput", "Gbit/s", at_least=1),
}
MEDIAN_TRIP = Figure("Round trip, median", "µs", at_most=0.5, targeted_on=USERSPACE)
SLOW_TRIP = Figure("Round trip, 99th percentile", "µs", at_most=0.5, targeted_on=USERSPACE)


def tcp(trial: Trial) -> dict[Figure, float]:
    client, server = trial.hosts(2)
    trial.start(client, server)
    listening = "iperf3", "--server", "--one-off", "--forceflush", "--bind", server.address
    trial.lab.spawn(*listening, namespace=server).wait_for_log("listening")
    sending = "iperf3", "--client", server.address, "--json", "--time", math.ceil(trial.seconds)
    report = trial.report_of(trial.lab.spawn(*sending, namespace=client))
    return {TCP[trial.lab.datapath]: report["end"]["sum_received"]["bits_per_second"] / 1e9}


def small_frames(side: int, trial: Trial) -> dict[Figure, float]:
    sender, receiver = trial.hosts(2)
    trial.start(sender, receiver)
    label = f"64-byte frames delivered, {side * side:,} cached flow{'s' * (side > 1)}"
    figure = Figure(label, "thousand/s", at_least=1.5 if trial.lab.datapath == "userspace" else 1)
    return {figure: cached_rate(trial, sender, receiver, side) / 1000}


def round_trip(trial: Trial) -> dict[Figure, float]:
    hosts = trial.hosts(2)
    trial.start(*hosts)
    near, far = ends = [trial.lab.own(host.socket(kind=socket.SOCK_DGRAM)) for host in hosts]
    for end, host, peer in zip(ends, hosts, reversed(hosts), strict=True):
        end.bind((host.address, 7))
        end.connect((peer.address, 7))
    trial.traffic(far, "echo", trial.seconds + PATIENCE)
    report = trial.report_of(trial.traffic(near, "ping", trial.seconds))
    return {MEDIAN_TRIP: report["median_us"], SLOW_TRIP: report["p99_us"]}


BENCHMARKS = [
    Benchmark("tcp", "one TCP stream", tcp, switches=(TROUPE, OVS, BRIDGE, ONE_HANDLER)),
    Benchmark("frames", "64-byte frames, one cached flow", partial(small_frames, 1)),
    Benchmark("frames-10k", "64-byte frames, 10,000 cached flows", partial(small_frames, 100)),
    Benchmark(
        "round-trip", "the round trip of one frame", round_trip, switches=(TROUPE, OVS, BRIDGE, NO_BUSY_POLL)
    ),
]
