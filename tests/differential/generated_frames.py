"""Frames whose fields come from small pools, so that generated rules often match them."""

import itertools
from dataclasses import dataclass
from random import Random

from lab import frames

VLANS = [10, 20, 30]
# Only these are ever learned as destinations, so no frame's fate rests on the timing of another.
STATIONS = [frames.mac(0xA0 + number) for number in range(5)]
SOURCES = [frames.mac(0xB0 + number) for number in range(4)]
GROUPS = [frames.BROADCAST, "01:00:5e:01:01:01", "01:80:c2:00:00:0e"]
IPV4 = ["10.1.0.1", "10.1.0.2", "10.1.7.3", "10.2.0.4"]
IPV6 = ["2001:db8::1", "2001:db8::2", "2001:db8:1::3"]
TRANSPORT_PORTS = [22, 80, 81, 443]

_serials = itertools.count()


def serial_of(frame: bytes) -> int | None:
    _, mark, rest = frame.rpartition(frames.PROBE_MARK)
    return int(rest[:8]) if mark else None


@dataclass
class Variety:
    most_tags: int = 2
    has_any_fragments: bool = True


def _content(random: Random, has_any_fragments: bool) -> tuple[int, bytes]:
    # Long enough that no switch pads the frame after taking its tags off.
    mark = (frames.PROBE_MARK + b"%08d" % next(_serials)).ljust(random.choice([48, 48, 49, 700]), b".")
    ports = random.choices(TRANSPORT_PORTS, k=2)
    protocol, segment = random.choice(
        [
            (frames.TCP, frames.tcp(*ports, mark, flags=random.choice([0x02, 0x10, 0x11]))),
            (frames.UDP, frames.udp(*ports, mark)),
            (frames.ICMP, frames.icmp(random.choice([0, 8]), body=bytes(4) + mark)),
            (253, mark),
        ]
    )
    source, destination = random.choices(IPV4, k=2)
    match random.choices(["ipv4", "ipv6", "arp", "other"], [6, 2, 1, 1])[0]:
        case "ipv4":
            # Open vSwitch 3.1 damages a later fragment of TCP or UDP whose addresses it changes.
            fragments = [0x2000, 0x2010] if protocol == 253 or has_any_fragments else []
            tos, fragment = random.choice([0, 0, 0x20, 0x22]), random.choice([0, 0, 0, 0, 0x4000, *fragments])
            return frames.IPV4, frames.ipv4(source, destination, protocol, segment, 64, tos, fragment)
        case "ipv6" if protocol != frames.ICMP:
            return frames.IPV6, frames.ipv6(*random.choices(IPV6, k=2), protocol, segment)
        case "arp":
            return frames.ARP, frames.arp(random.choice(SOURCES), source, "10.3.0.1") + mark
    return frames.EXPERIMENTAL, mark


def frame(random: Random, source: str, destination: str, variety: Variety) -> bytes:
    made = frames.ethernet(source, destination, *_content(random, variety.has_any_fragments))
    for _ in range(min(variety.most_tags, random.choice([0, 0, 0, 1, 1, 1, 2]))):
        made = frames.tagged(made, random.choice(VLANS), random.choice([0, 0, 5]))
    return made


def data_frame(random: Random, variety: Variety) -> bytes:
    destination = random.choice([*STATIONS, *STATIONS, *GROUPS, frames.mac(0xCC)])
    return frame(random, random.choice(SOURCES), destination, variety)


def variant(random: Random, original: bytes, variety: Variety) -> bytes:
    """Has the addresses and the outer tag of the original, and so may hit a flow that is too wide."""
    other = data_frame(random, Variety(1, variety.has_any_fragments))
    if frames.vlan_of(original) is None:
        return original[:12] + frames.untagged(other)[12:]
    has_two = frames.vlan_of(frames.untagged(original)) is not None
    return original[:16] + (other if has_two else frames.untagged(other))[12:]
