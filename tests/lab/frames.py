"""Builders of frames, which are plain bytes: ethernet(src, dst, IPV4, ipv4(a, b, UDP, udp(1, 2)))."""

import itertools
import socket
import struct

BROADCAST = "ff:ff:ff:ff:ff:ff"
NOBODY = "00:00:00:00:00:00"
IPV4, ARP, RARP, DOT1Q, IPV6, DOT1AD, EXPERIMENTAL = 0x0800, 0x0806, 0x8035, 0x8100, 0x86DD, 0x88A8, 0x88B5
ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58
PROBE_MARK = b"troupe probe "

_CHECKSUM_OFFSETS = {ICMP: 2, TCP: 16, UDP: 6, ICMPV6: 2}
_serials = itertools.count()


def mac(number: int) -> str:
    """A locally administered address. The lab's hosts have the numbers below 256."""
    return (0x02 << 40 | number).to_bytes(6).hex(":")


def mac_bytes(address: str) -> bytes:
    return bytes.fromhex(address.replace(":", ""))


def ethernet(src: str, dst: str, ethertype: int, payload: bytes = b"", vlan: int | None = None) -> bytes:
    frame = mac_bytes(dst) + mac_bytes(src) + ethertype.to_bytes(2) + payload
    return frame if vlan is None else tagged(frame, vlan)


def probe(src: str, dst: str = BROADCAST, vlan: int | None = None, size: int = 60) -> bytes:
    """A frame like no other, which no host answers. `size` excludes the tag."""
    payload = PROBE_MARK + str(next(_serials)).encode()
    return ethernet(src, dst, EXPERIMENTAL, payload.rjust(size - 14, b"."), vlan)


def tagged(frame: bytes, vlan: int, priority: int = 0, tpid: int = DOT1Q) -> bytes:
    return frame[:12] + struct.pack("!HH", tpid, priority << 13 | vlan) + frame[12:]


def untagged(frame: bytes) -> bytes:
    """Without its outer tag, if it has one."""
    return frame if vlan_of(frame) is None else frame[:12] + frame[16:]


def dst_of(frame: bytes) -> str:
    return frame[:6].hex(":")


def src_of(frame: bytes) -> str:
    return frame[6:12].hex(":")


def vlan_of(frame: bytes) -> int | None:
    has_tag = int.from_bytes(frame[12:14]) in (DOT1Q, DOT1AD)
    return int.from_bytes(frame[14:16]) & 0xFFF if has_tag else None


def ethertype_of(frame: bytes) -> int:
    """The type after the outer tag, if there is one."""
    return int.from_bytes(untagged(frame)[12:14])


def arp(sender_mac: str, sender_ip: str, target_ip: str, target_mac: str = NOBODY, opcode: int = 1) -> bytes:
    """The payload of an ARP or RARP frame."""
    sender = mac_bytes(sender_mac) + socket.inet_aton(sender_ip)
    target = mac_bytes(target_mac) + socket.inet_aton(target_ip)
    return struct.pack("!HHBBH", 1, IPV4, 6, 4, opcode) + sender + target


def checksum(data: bytes) -> bytes:
    padded = data + bytes(len(data) % 2)
    return (0xFFFF - int.from_bytes(padded) % 0xFFFF).to_bytes(2)


def _summed(addresses: bytes, protocol: int, segment: bytes) -> bytes:
    offset = _CHECKSUM_OFFSETS.get(protocol)
    if offset is None or segment[offset : offset + 2] != b"\0\0":
        return segment
    pseudo_header = b"" if protocol == ICMP else addresses + struct.pack("!HH", protocol, len(segment))
    return segment[:offset] + checksum(pseudo_header + segment) + segment[offset + 2 :]


def ipv4(
    src: str, dst: str, protocol: int, payload: bytes, ttl: int = 64, tos: int = 0, fragment: int = 0
) -> bytes:
    """Fills in the payload's checksum where that is zero. `fragment` holds the flags and the offset."""
    addresses = socket.inet_aton(src) + socket.inet_aton(dst)
    start = struct.pack("!BBHHHBB", 0x45, tos, 20 + len(payload), 0, fragment, ttl, protocol)
    is_fragment = fragment & 0x3FFF
    body = payload if is_fragment else _summed(addresses, protocol, payload)
    return start + checksum(start + addresses) + addresses + body


def ipv6(src: str, dst: str, protocol: int, payload: bytes, hop_limit: int = 64) -> bytes:
    addresses = socket.inet_pton(socket.AF_INET6, src) + socket.inet_pton(socket.AF_INET6, dst)
    start = struct.pack("!IHBB", 6 << 28, len(payload), protocol, hop_limit)
    return start + addresses + _summed(addresses, protocol, payload)


def udp(src_port: int, dst_port: int, payload: bytes = b"") -> bytes:
    return struct.pack("!HHHH", src_port, dst_port, 8 + len(payload), 0) + payload


def tcp(src_port: int, dst_port: int, payload: bytes = b"", flags: int = 0x02) -> bytes:
    return struct.pack("!HHIIBBHHH", src_port, dst_port, 0, 0, 5 << 4, flags, 8192, 0, 0) + payload


def icmp(kind: int, code: int = 0, body: bytes = bytes(4)) -> bytes:
    """For ICMP and ICMPv6 alike."""
    return struct.pack("!BBH", kind, code, 0) + body
