"""Tunnels to Linux's own devices."""

import signal
import socket
import struct

import pytest
from tunnel_steps import add_linux_tunnel, linux_machine, outer

from lab import bridge, frames, port, require, tcp_transfer, udp_transfer, wait_for

SIZE = 256 << 10


def tunnel(name, kind, version, **keys):
    return port(name, type=kind, remote_ip=outer(version, 2), **keys)


@pytest.mark.kernel_only
@pytest.mark.parametrize("kind", ["geneve", "gre"])
def test_the_userspace_datapath_where_the_kernel_has_every_peer(lab, kind):
    lab.datapath = "userspace"
    check_bulk_traffic(lab, kind)


@pytest.mark.parametrize(
    "kind",
    [
        "vxlan",
        pytest.param("geneve", marks=pytest.mark.kernel_only),
        pytest.param("gre", marks=pytest.mark.kernel_only),
    ],
)
def test_bulk_traffic_crosses_and_nothing_oversized_goes_uncounted(lab, kind):
    check_bulk_traffic(lab, kind)


def check_bulk_traffic(lab, kind):
    far = linux_machine(lab, 2)
    add_linux_tunnel(far, "over4", kind, 4, 4, "10.0.4.2", "csum" if kind == "gre" else "udpcsum")
    add_linux_tunnel(far, "over6", kind, 6, 0, "10.0.6.2", f"local {outer(6, 2)}" if kind == "gre" else "")
    h4, h6 = lab.hosts(2)
    hosts = {4: h4, 6: h6}

    def configure(**keys):
        return [
            port(h4, tag=4),
            port(h6, tag=6),
            tunnel("t4", kind, 4, tag=4, key=4, csum=True, **keys),
            tunnel("t6", kind, 6, tag=6, **keys),
        ]

    daemon = lab.br0(*configure())
    for version, host in hosts.items():
        near_address, far_address = f"10.0.{version}.1", f"10.0.{version}.2"
        host.set_address("eth0", f"{near_address}/24")
        host.wait_reachable(far_address)
        # The host's MTU is the underlay's, so a full frame needs two outer fragments.
        udp_transfer(host, far, size=1472, count=4, address=far_address)
        udp_transfer(far, host, count=4, address=near_address)
        tcp_transfer(far, host, SIZE, near_address)
        # Were the peer's MTU smaller, its TCP would ask for segments that fit.
        far.ip(f"route replace 10.0.{version}.0/24 dev over{version} advmss 1460")
        tcp_transfer(host, far, SIZE, far_address)
    wait_for(lambda: any("tunnel(" in flow["actions"] for flow in daemon.flows()))
    lost = daemon.metrics().series("troupe_drops_total")
    assert not [each for each in lost if each[0]["interface"].startswith("trp_") and each[1]]

    daemon.write_config({"bridge": [bridge("br0", *configure(df_default=True))]})
    daemon.cli("reload")
    for version, host in hosts.items():
        inside, before = lab.wire(far, f"over{version}"), daemon.drops("too_big")
        for _ in range(5):
            fitting = host.probe(size=1400)
            host.send(host.probe(size=1514), fitting)
            inside.expect(fitting)
        wait_for(lambda before=before: daemon.drops("too_big") == before + 5)


def test_rules_choose_the_remote_and_the_key(lab):
    far = linux_machine(lab, 2)
    add_linux_tunnel(far, "over4", "vxlan", 4, 40, "10.0.4.2")
    add_linux_tunnel(far, "over6", "vxlan", 6, 60, "10.0.6.2")
    over4, over6 = lab.wire(far, "over4"), lab.wire(far, "over6")
    h4, h6, lost = lab.hosts(3)
    daemon = lab.br0(
        h4, h6, lost, port("mesh", type="vxlan", remote_ip="flow", key="flow"), fail_mode="secure"
    )
    rules = [
        f"in_port=p1,tun_id=0 actions=set_tunnel:40,set_field:{outer(4, 2)}->tun_dst,output:mesh",
        f"in_port=p2 actions=set_tunnel:60,set_field:{outer(6, 2)}->tun_ipv6_dst,output:mesh",
        "in_port=p3,arp actions=output:mesh",
        "in_port=p3,dl_type=0x88b5 actions=set_field:198.51.100.1->tun_dst,output:mesh",
        f"in_port=mesh,tun_id=40,tun_src={outer(4, 2)} actions=output:p1",
        f"in_port=mesh,tun_id=60,tun_ipv6_src={outer(6, 2)} actions=output:p2",
    ]
    daemon.ofctl("add-flows", "-", input="\n".join(rules))
    assert f"tun_ipv6_src={outer(6, 2)}" in daemon.ofctl("dump-flows")

    def exchange():
        for host, wire in (h4, over4), (h6, over6):
            out, back = host.probe(), frames.probe(frames.mac(99))
            host.send(out)
            wire.expect(out)
            wire.send(back)
            host.expect(back)
        return len(daemon.flows()) >= 4

    wait_for(exchange)
    assert not lab.drain_probes()
    trace = daemon.appctl("ofproto/trace", "br0", "in_port=p2")
    assert f"in vxlan to {outer(6, 2)}, key 60" in trace

    if lab.datapath == "kernel":
        # Cached flows serve the tunnels while no daemon runs, and the next one adopts all.
        ifindex = lab.switch.link("trp_vxlan4789")["ifindex"]
        daemon.stop(signal.SIGKILL)
        frame = h6.probe()
        h6.send(frame)
        over6.expect(frame)
        daemon.start()
        assert lab.switch.link("trp_vxlan4789")["ifindex"] == ifindex
        daemon.ofctl("add-flows", "-", input="\n".join(rules))
        wait_for(exchange)

    lost.send(frames.ethernet(lost.mac, frames.BROADCAST, frames.ARP, bytes(46)), lost.probe())
    wait_for(lambda: (daemon.drops("tunnel_no_remote"), daemon.drops("tunnel_no_route")) == (1, 1))

    daemon.cli("del-port", "mesh")
    assert "trp_vxlan4789" not in lab.switch.devices()
    with lab.switch.socket(kind=socket.SOCK_DGRAM) as freed:
        wait_for(lambda: binds(freed, 4789))


def binds(udp, number):
    try:
        udp.bind(("", number))
    except OSError:
        return False
    return True


@pytest.mark.userspace_only
def test_outer_headers_as_tshark_reads_them(lab):
    require("tshark")
    far = linux_machine(lab, 2)
    h1, absent = lab.hosts(2)
    lab.switch.run("ethtool", "-K", "under", "tx", "off")
    underlay = lab.wire(far, "under")
    keys = {"key": 7, "ttl": 9, "tos": 32, "csum": True}
    lab.br0(
        h1, *(tunnel(f"{kind}{v}", kind, v, **keys) for kind in ("vxlan", "geneve", "gre") for v in (4, 6))
    )
    h1.send(*(h1.udp_frame(absent, source, 9, frames.PROBE_MARK) for source in range(1000, 1008)))
    packets = underlay.expect(lambda frame: frames.PROBE_MARK in frame, 48)
    capture = lab.folder / "outer.pcap"
    records = (struct.pack("IIII", 0, 0, len(each), len(each)) + each for each in packets)
    capture.write_bytes(struct.pack("IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records))
    wanted = (
        "(ip.ttl == 9 && ip.dsfield == 32 || ipv6.hlim == 9 && ipv6.tclass == 32) && udp.dstport == 9 && ("
        "(vxlan.vni == 7 || geneve.vni == 7) && udp.checksum.status#1 == 1"
        " || gre.key == 7 && gre.checksum.status == 1)"
    )
    options = "-o", "udp.check_checksum:TRUE", "-Tfields", "-Eoccurrence=f", "-e", "udp.srcport"
    source_ports = far.run("tshark", "-r", capture, "-Y", wanted, *options).stdout.split()
    assert len(source_ports) == 48
    assert len({each for each in source_ports if int(each) > 1008}) >= 6, "connections get their own ports"


def test_strange_packets_are_counted_and_ignored(lab):
    far = linux_machine(lab, 2)
    (h1,) = lab.hosts(1)
    daemon = lab.br0(h1, tunnel("t", "geneve", 4, key=5))

    def geneve(frame, key=5, options=b"", flags=0):
        return bytes([len(options) // 4, flags, 0x65, 0x58, 0, 0, key, 0]) + options + frame

    good, bad = frames.probe(frames.mac(99)), frames.probe(frames.mac(99))
    packets = [geneve(bad[:9]), geneve(bad, key=6), geneve(good, options=bytes([1, 2, 3, 1, 9, 9, 9, 9]))]
    expected = {"tunnel_unknown": 1}
    if lab.datapath == "userspace":
        packets = [b"", geneve(bad, options=bytes([1, 2, 0x83, 0]), flags=0x40), *packets]
        expected |= {"tunnel_malformed": 2, "tunnel_critical_option": 1}
    with far.socket(kind=socket.SOCK_DGRAM) as sender:
        for packet in packets:
            sender.sendto(packet, (outer(4, 1), 6081))
    h1.expect(good)
    wait_for(lambda: daemon.metric("troupe_drops_total", interface="trp_geneve6081") == len(packets) - 1)
    assert {reason: daemon.drops(reason) for reason in expected} == expected
    assert not lab.drain_probes()


def test_a_udp_port_that_is_taken_is_reported_and_tried_again(lab):
    with lab.switch.socket(kind=socket.SOCK_DGRAM) as other_program:
        other_program.bind(("", 4790))
        daemon = lab.br0(tunnel("t", "vxlan", 4, dst_port=4790))
        daemon.wait_for_log("another program or device has UDP port 4790")
    daemon.cli("reload")
    daemon.wait_for_log('port "t" is up')
    daemon.stop()
    assert "trp_vxlan4790" not in lab.switch.devices()
