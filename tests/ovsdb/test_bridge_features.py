"""What a bridge runs besides switching, set through the database."""

from flow_export.collectors import Recorder
from lab import wait_for
from tunnels.tunnel_steps import add_linux_tunnel, linux_machine, outer


def test_a_tunnel_carries_traffic_and_every_exporter_sees_it(lab):
    add_linux_tunnel(linux_machine(lab, 2), "over", "vxlan", 4, 42, "10.0.0.99")
    (host,) = lab.hosts(1)
    recorders = {"sflow": Recorder(lab, 6343), "netflow": Recorder(lab, 2055), "ipfix": Recorder(lab, 4739)}
    switch = lab.stand_in()
    options = f"type=vxlan options:remote_ip={outer(4, 2)} options:key=42"
    switch.add_bridge("br0", "p1", f"vx0 -- set Interface vx0 {options}")
    switch.vsctl(
        "--id=@s create sFlow 'targets=\"127.0.0.1:6343\"' sampling=1",
        "--id=@n create NetFlow 'targets=\"127.0.0.1:2055\"' active_timeout=1",
        "--id=@i create IPFIX 'targets=\"127.0.0.1:4739\"' sampling=1",
        "set Bridge br0 sflow=@s netflow=@n ipfix=@i",
    )
    host.wait_reachable("10.0.0.99")
    far_address = bytes([10, 0, 0, 99])
    for name, recorder in recorders.items():
        wait_for(
            lambda it=recorder: (
                host.ping("10.0.0.99") and any(far_address in each for each in it.datagrams())
            ),
            f"a record from {name}",
        )
