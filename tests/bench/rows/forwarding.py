"""Cached forwarding between two veth hosts with their default offloads."""

import math
import socket
import time
from functools import partial

from bench import Benchmark, Figure, Trial
from lab import PATIENCE, Host, Wire, frames

USERSPACE = ("userspace",)
TCP = {
    "userspace": Figure("TCP throughput", "Gbit/s", at_least=1.3),
    "kernel": Figure("TCP throughput", "Gbit/s", at_least=1),
}
MEDIAN_TRIP = Figure("Round trip, median", "µs", at_most=0.5, targeted_on=USERSPACE)
SLOW_TRIP = Figure("Round trip, 99th percentile", "µs", at_most=0.5, targeted_on=USERSPACE)
# 64 bytes on a wire, which adds the frame check sequence.
_FRAME_SIZE = 60
_SO_RCVBUFFORCE = 33


def tcp(trial: Trial) -> dict[Figure, float]:
    client, server = trial.hosts(2)
    trial.start(client, server)
    listening = "iperf3", "--server", "--one-off", "--forceflush", "--bind", server.address
    trial.lab.spawn(*listening, namespace=server).wait_for_log("listening")
    sending = "iperf3", "--client", server.address, "--json", "--time", math.ceil(trial.seconds)
    report = trial.report_of(trial.lab.spawn(*sending, namespace=client))
    return {TCP[trial.lab.datapath]: report["end"]["sum_received"]["bits_per_second"] / 1e9}


def _packet_socket(trial: Trial, host: Host, ethertype: int) -> socket.socket:
    made = trial.lab.own(host.socket(socket.AF_PACKET, socket.SOCK_RAW))
    made.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 4 << 20)
    made.bind(("eth0", ethertype))
    return made


def small_frames(side: int, trial: Trial) -> dict[Figure, float]:
    """Every one of `side` sources sends to every one of `side` destinations, and each pair is a flow."""
    sender, receiver = trial.hosts(2)
    trial.start(sender, receiver)
    sources = [frames.mac(0x1000 + n) for n in range(side)]
    destinations = [frames.mac(0x2000 + n) for n in range(side)]
    teacher = Wire(receiver, "eth0")
    teacher.send(*(frames.probe(address, sender.mac) for address in destinations))
    teacher.close()

    packet = frames.ipv4(sender.address, "10.0.0.200", frames.UDP, frames.udp(1024, 9, bytes(18)))
    path = trial.lab.folder / "frames"
    path.write_bytes(
        b"".join(frames.ethernet(a, b, frames.IPV4, packet) for a in sources for b in destinations)
    )
    flood = trial.traffic(
        _packet_socket(trial, sender, 0), "send", path, _FRAME_SIZE, 2 * trial.seconds + PATIENCE
    )
    # The caches fill.
    time.sleep(trial.seconds)
    sink = _packet_socket(trial, receiver, frames.IPV4)
    report = trial.report_of(trial.traffic(sink, "count", path, _FRAME_SIZE, trial.seconds))
    assert flood.is_running() and report["right"] and not report["wrong"], (report, flood.log)
    label = f"64-byte frames delivered, {side * side:,} cached flow{'s' * (side > 1)}"
    figure = Figure(label, "thousand/s", at_least=1.5, targeted_on=USERSPACE)
    return {figure: report["right"] / report["seconds"] / 1000}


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
    Benchmark("tcp", tcp),
    Benchmark("frames", partial(small_frames, 1)),
    Benchmark("frames-10k", partial(small_frames, 100)),
    Benchmark("round-trip", round_trip),
]
