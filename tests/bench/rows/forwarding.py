"""Cached forwarding between two veth hosts with their default offloads."""

import math
import socket
from functools import partial

from bench import BRIDGE, OVS, TROUPE, Benchmark, Figure, Trial
from bench.model import NO_BUSY_POLL, ONE_HANDLER
from bench.steps import cached_rate
from lab import PATIENCE, Host, Namespace, bridge, port

USERSPACE = ("userspace",)
TCP = {
    "userspace": Figure("TCP throughput", "Gbit/s", at_least=1.3),
    "kernel": Figure("TCP throughput", "Gbit/s", at_least=1),
}
MEDIAN_TRIP = Figure("Round trip, median", "µs", at_most=0.5, targeted_on=USERSPACE)
SLOW_TRIP = Figure("Round trip, 99th percentile", "µs", at_most=0.5, targeted_on=USERSPACE)


def stream(trial: Trial, client: Host, server: Host) -> float:
    """The throughput of one TCP connection, in Gbit/s."""
    listening = "iperf3", "--server", "--one-off", "--forceflush", "--bind", server.address
    trial.lab.spawn(*listening, namespace=server).wait_for_log("listening")
    sending = "iperf3", "--client", server.address, "--json", "--time", math.ceil(trial.seconds)
    report = trial.report_of(trial.lab.spawn(*sending, namespace=client))
    return report["end"]["sum_received"]["bits_per_second"] / 1e9


def tcp(trial: Trial) -> dict[Figure, float]:
    client, server = trial.hosts(2)
    trial.start(client, server)
    return {TCP[trial.lab.datapath]: stream(trial, client, server)}


def tunnel(kind: str, trial: Trial) -> dict[Figure, float]:
    """The far end is Linux's own device. With no such device in the kernel, it is a second troupe."""
    lab = trial.lab
    far = lab.namespace()
    (near_host,), (far_host,) = lab.hosts(1, mtu=1450), lab.hosts(1, at=far, mtu=1450)
    near_host.wire.close()
    far_host.wire.close()
    lab.cables(far, "under")
    far.set_address("under", "192.0.2.2/24")
    if _add_linux_tunnel(far, kind, "192.0.2.1"):
        _join(far, far_host.port)
    else:
        lab.troupe(bridge("br0", far_host, port("t", type=kind, remote_ip="192.0.2.1", key=42)), at=far)

    if trial.switch == OVS:
        ovs = trial.start_ovs()
        options = f"type={kind} options:remote_ip=192.0.2.2 options:key=42"
        ovs.add_bridge("br0", near_host.port, f"t -- set Interface t {options}")
        # Its userspace tunnels need the underlay on a bridge, and frames that are finished.
        ovs.add_bridge("underlay", "under")
        for namespace, device in (near_host, "eth0"), (far, "under"), (lab.switch, "underlay"):
            namespace.run("ethtool", "-K", device, "tx", "off")
    else:
        lab.br0(near_host, port("t", type=kind, remote_ip="192.0.2.2", key=42))
    lab.switch.set_address("underlay" if trial.switch == OVS else "under", "192.0.2.1/24")
    near_host.wait_reachable(far_host)
    ways = {"into": (near_host, far_host), "out of": (far_host, near_host)}
    return {
        Figure(f"TCP {way} a {kind} tunnel", "Gbit/s"): stream(trial, *ends) for way, ends in ways.items()
    }


def _add_linux_tunnel(at: Namespace, kind: str, remote: str) -> bool:
    more = ["dstport", "4789"] if kind == "vxlan" else []
    words = "ip", "link", "add", "name", "t", "up", "type", kind, "id", 42, "remote", remote, *more
    return at.run(*words, check=False).returncode == 0


def _join(at: Namespace, device: str) -> None:
    at.ip("link add br0 up type bridge", "link set dev t master br0", f"link set {device} master br0")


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
    *(
        Benchmark(kind, f"TCP through a {kind} tunnel", partial(tunnel, kind), (TROUPE, OVS), USERSPACE)
        for kind in ("vxlan", "geneve")
    ),
    Benchmark("frames", "64-byte frames, one cached flow", partial(small_frames, 1)),
    Benchmark("frames-10k", "64-byte frames, 10,000 cached flows", partial(small_frames, 100)),
    Benchmark(
        "round-trip", "the round trip of one frame", round_trip, switches=(TROUPE, OVS, BRIDGE, NO_BUSY_POLL)
    ),
]
