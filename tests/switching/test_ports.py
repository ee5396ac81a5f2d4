"""The types of port, and ports that follow their devices."""

from switching_steps import introduce, relay, until_cached

from lab import bridge, frames, port, tcp_transfer, udp_transfer, wait_for


def test_the_host_joins_through_its_own_ports_and_no_other(lab):
    h1, h2, h3 = lab.hosts(3)
    own_mac, inner_mac = frames.mac(1000), frames.mac(1001)
    daemon = lab.br0(
        h1,
        port(h2, tag=2, mtu_request=1400),
        port(h3, tag=3),
        port("inner", type="internal", tag=2, mac=inner_mac, mtu_request=1300),
        port("tap0", type="tap", tag=3),
        hwaddr=own_mac,
    )
    inner = lab.switch.link("inner")
    assert (inner["address"], inner["mtu"]) == (inner_mac, 1300)
    assert (lab.switch.link("br0")["address"], lab.switch.link("p2")["mtu"]) == (own_mac, 1400)

    # With an address on p1 and br0 down, only a stack that listens on p1 could answer.
    lab.switch.set_link("br0", up=False)
    lab.switch.set_address("p1", "10.0.0.100/24")
    assert not h1.ping("10.0.0.100", timeout=0.5)
    assert daemon.metric("troupe_interface_receive_packets_total", interface="p1") >= 1
    assert h1.wire.drain() == []
    lab.switch.ip("address flush dev p1")

    for number, (device, host) in enumerate([("br0", h1), ("inner", h2), ("tap0", h3)], start=1):
        own, host.address = f"10.{number}.0.1", f"10.{number}.0.2"
        lab.switch.set_address(device, f"{own}/24")
        host.set_address("eth0", f"{host.address}/24")
        host.wait_reachable(own)
        tcp_transfer(host, lab.switch, 300_000, address=own)
        tcp_transfer(lab.switch, host, 300_000)
        udp_transfer(lab.switch, host, count=3)


def test_a_dummy_port_has_no_device_but_learns_and_counts(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(port(h1, tag=5), port(h2, tag=5), port("ghost", type="dummy"))
    assert "ghost" not in lab.switch.devices()
    behind = frames.mac(1000)
    frame = frames.probe(behind)
    daemon.appctl("netdev-dummy/receive", "ghost", frames.tagged(frame, 5).hex())
    h1.expect(frame)
    h2.expect(frame)
    wait_for(lambda: daemon.fdb() == {(behind, 5): "ghost"})
    for _ in range(6):
        lab.check_delivery(h1, h1.probe(behind), [])
    wait_for(lambda: daemon.metric("troupe_interface_transmit_packets_total", interface="ghost") == 6)


def test_a_port_follows_its_device(lab):
    h1, h2 = lab.hosts(2)
    lab.switch.ip("link del p2")
    daemon = lab.br0(h1, h2)

    def wait_until(attached, up):
        def state():
            metrics = daemon.metrics()
            return [metrics(f"troupe_interface_{name}", interface="p2") for name in ("attached", "up")]

        wait_for(lambda: state() == [attached, up], f"p2 to be {attached=}, {up=}")

    def check_working():
        wait_until(attached=True, up=True)
        h1.wait_reachable(h2)
        until_cached(daemon, h1, h1.probe(h2), h2)
        lab.check_delivery(h1, h1.probe(h2), [h2])
        lab.check_delivery(h2, h2.probe(h1), [h1])

    daemon.wait_for_log('"p2" is missing')
    missing = daemon.interfaces()["p2"]
    assert missing["state"] == "missing"
    lab.plug(h2)
    check_working()

    lab.switch.ip("link del p2")
    daemon.wait_for_log('"p2" is missing: its device is gone')
    wait_until(attached=False, up=False)
    lab.plug(h2)
    check_working()

    # Under another name the device is not the switch's, even though it is up.
    lab.switch.ip("link set p2 down", "link set p2 name stranger", "link set stranger up")
    daemon.wait_for_log('"p2" is missing: .*renamed to "stranger"')
    wait_until(attached=False, up=False)
    lab.check_delivery(h1, h1.probe(h2), [])
    lab.check_delivery(h2, h2.probe(h1), [])
    lab.switch.ip("link set stranger down", "link set stranger name p2", "link set p2 up")
    check_working()

    # Replaced faster than the daemon can look.
    replacement = f"link add p2 up type veth peer name eth0 address {h2.mac} netns {h2.path}"
    lab.switch.ip("link del p2", replacement)
    h2.set_address("eth0", f"{h2.address}/24")
    h2.wire = lab.wire(h2, "eth0")
    check_working()

    h2.set_link("eth0", up=False)
    wait_until(attached=True, up=False)
    wait_for(lambda: (h2.mac, 0) not in daemon.fdb(), "a dead port's addresses to be forgotten")
    h2.set_link("eth0", up=True)
    check_working()
    assert daemon.interfaces()["p2"]["ofport"] == missing["ofport"]


def test_ports_count_every_frame_and_byte_cached_or_not(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.troupe(bridge("br0", h1, h2), actors={"upcall_handlers": 3, "kflow_installers": 3})
    introduce(lab, daemon, h1, h2)

    def counts():
        metrics = daemon.metrics()
        return [
            metrics(f"troupe_interface_{direction}_{unit}_total", interface=name)
            for direction, name in (("receive", "p1"), ("transmit", "p2"))
            for unit in ("packets", "bytes")
        ]

    before = counts()
    relay(h1, h2, [h1.probe(h2, size=100) for _ in range(1000)])
    wait_for(lambda: [now - then for now, then in zip(counts(), before, strict=True)] == [1000, 100_000] * 2)
    assert daemon.metric("troupe_datapath_hits_total") > 0


def test_show_names_what_a_controller_has_turned_off(lab):
    daemon = lab.br0(*lab.hosts(1))
    daemon.ofctl("mod-port", "p1", "no-forward")
    assert "p1: set by OpenFlow: NO_FWD" in daemon.cli("show").stdout
