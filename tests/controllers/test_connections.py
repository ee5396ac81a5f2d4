"""Making, keeping and losing connections."""

import signal
import socket
import subprocess
import time

import pytest
from ofpeer import PORT, TARGET, V10, V13, accept, connect_to, listen, manage, name_of, raw

from lab import bridge, port, require, wait_for

on_one_datapath = pytest.mark.userspace_only


def numbered(hosts):
    return [port(host, ofport=number) for number, host in enumerate(hosts, 1)]


def reaches(sender, receiver):
    frame = sender.probe()
    sender.send(frame)
    return receiver.wire.take(frame, timeout=0.2)


@pytest.mark.parametrize("fail_mode", ["standalone", "secure"])
def test_losing_the_controller_keeps_its_rules(lab, fail_mode):
    h1, h2, h3 = hosts = lab.hosts(3)
    timers = {"max_backoff": "200ms", "inactivity_probe": "2s"}
    daemon = lab.br0(*numbered(hosts), controllers=[TARGET], fail_mode=fail_mode, **timers)
    learns = fail_mode == "standalone"
    lab.check_delivery(h1, h1.probe(), [h2, h3] if learns else [])

    listener = listen(lab)
    peer = accept(lab, listener)
    assert peer.errors(peer.flow(peer.output(2))) == []
    for _ in range(3):
        lab.check_delivery(h1, h1.probe(), [h2])
    listener.close()
    last_word = time.monotonic()
    peer.barrier()
    peer.close()
    daemon.wait_for_log("connection was closed")
    if learns:
        wait_for(lambda: reaches(h1, h3), "the learning switch")
        assert time.monotonic() - last_word > 6, "the rules must hold for three probe intervals"
        manage(lab, daemon).barrier()
        lab.drain_probes()
    lab.check_delivery(h1, h1.probe(), [h2, h3] if learns else [h2])

    assert len(accept(lab, listen(lab)).entries("FlowStatsRequest")) == 1
    lab.check_delivery(h1, h1.probe(), [h2])


@on_one_datapath
def test_a_silent_controller_is_probed_dropped_and_connected_again(lab):
    listener = listen(lab)
    daemon = lab.br0(controllers=[TARGET], inactivity_probe="300ms")
    peer = accept(lab, listener, greets=False)
    peer.send(raw(V13, 0))
    assert peer.read_raw()[1] == peer.ofp.OFPT_ECHO_REQUEST
    peer.wait_closed()
    assert daemon.metric("troupe_openflow_disconnects_total", reason="silent") == 1
    assert accept(lab, listener, greets=False).hello


@on_one_datapath
def test_unix_targets_and_reloads(lab):
    path = lab.folder / "controller.sock"
    listener = lab.own(lab.switch.socket(socket.AF_UNIX))
    listener.bind(str(path))
    listener.listen()
    targets = [f"unix:{path}", "punix:extra.sock"]
    daemon = lab.br0(controllers=targets)
    kept, old = accept(lab, listener), manage(lab, daemon, V10)
    assert (daemon.run_dir / "extra.sock").is_socket()

    added = port("d1", type="dummy", ofport=7)
    daemon.write_config(
        {"bridge": [bridge("br0", added, controllers=[targets[0], "ptcp:"], protocols=["OpenFlow13"])]}
    )
    daemon.process.signal(signal.SIGHUP)
    status = kept.expect("PortStatus")
    assert (status.reason, status.desc.port_no) == (kept.ofp.OFPPR_ADD, 7)
    old.wait_closed()
    assert not (daemon.run_dir / "extra.sock").exists()
    assert connect_to(lab).hello[0] == V13
    assert f"127.0.0.1:{PORT}" in lab.switch.run("ss", "-Hltn").stdout

    daemon.write_config({"bridge": [bridge("br1")]})
    daemon.process.signal(signal.SIGHUP)
    kept.wait_closed()
    wait_for(lambda: [each.name for each in daemon.run_dir.glob("*.mgmt")] == ["br1.mgmt"])


@on_one_datapath
def test_a_flooding_port_does_not_crowd_out_another_ports_packet_ins(lab):
    h1, h2 = hosts = lab.hosts(2)
    limits = {"controller_rate_limit": 50, "controller_burst_limit": 10}
    daemon = lab.br0(*numbered(hosts), controllers=["ptcp:"], fail_mode="secure", **limits)
    peer = connect_to(lab)
    peer.errors(peer.flow(peer.output(peer.ofp.OFPP_CONTROLLER)))
    start = time.monotonic()
    for _ in range(10):
        quiet = h2.probe()
        h1.send(*[h1.probe()] * 100)
        h2.send(quiet)
        peer.expect(lambda message, quiet=quiet: message.data == quiet)
    assert len(peer.events) <= 50 * (time.monotonic() - start)
    assert (
        daemon.drops("packet_in_shed", interface="p1") > 0 == daemon.drops("packet_in_shed", interface="p2")
    )


@on_one_datapath
def test_a_peer_that_never_reads_costs_little_and_delays_nobody(lab):
    [h1] = lab.hosts(1)
    daemon = lab.br0(
        h1, controllers=["ptcp:"], fail_mode="secure", inactivity_probe="0s", controller_rate_limit=0
    )
    stuck, healthy = connect_to(lab), connect_to(lab)
    healthy.errors(healthy.flow(healthy.output(healthy.ofp.OFPP_CONTROLLER)))
    before = daemon.process.resident_bytes()

    # Each of these asks for 300 kB.
    requests = stuck.encode(stuck.build("TableFeaturesStatsRequest")) * 4096
    stuck.stream.settimeout(1)
    with pytest.raises(TimeoutError):
        for _ in range(2000):
            stuck.send(requests)
    for _ in range(50):
        frame = h1.probe(size=1500)
        h1.send(*[frame] * 50)
        assert [healthy.expect("PacketIn").data for _ in range(50)] == [frame] * 50
    assert daemon.metric("troupe_openflow_packet_ins_total", outcome="shed") > 0
    assert daemon.process.resident_bytes() - before < 24 << 20


@on_one_datapath
def test_a_listener_refuses_connections_past_its_limit(lab):
    daemon = lab.br0(controllers=["ptcp:"], inactivity_probe="0s")
    peers = [connect_to(lab) for _ in range(256)]
    with pytest.raises(ConnectionResetError):
        connect_to(lab)
    assert daemon.metric("troupe_openflow_connection_refusals_total") == 1
    assert name_of(manage(lab, daemon).ask("EchoRequest")) == "EchoReply"
    for peer in peers:
        peer.close()
    wait_for(lambda: daemon.metric("troupe_openflow_connections") == 1)


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """As `ovs-pki` arranges it, but faster: a CA for each side, and certificates that name no address."""
    require("openssl")
    folder = tmp_path_factory.mktemp("pki")
    for side in "switch", "controller":
        signed = f"-CA {side}ca-cert.pem -CAkey {side}ca-privkey.pem -addext basicConstraints=CA:FALSE"
        signed += f" -addext subjectAltName=DNS:{side}.example"
        for name, options in (f"{side}ca", ""), (side, signed):
            command = (
                f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN={name} "
                f"-keyout {name}-privkey.pem -out {name}-cert.pem {options}"
            )
            subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


def switch_ssl(folder):
    return {
        "private_key": folder / "switch-privkey.pem",
        "certificate": folder / "switch-cert.pem",
        "ca_cert": folder / "controllerca-cert.pem",
    }


def controller_ssl(folder, owner):
    keys = f"--private-key={folder}/{owner}-privkey.pem", f"--certificate={folder}/{owner}-cert.pem"
    return *keys, f"--ca-cert={folder}/switchca-cert.pem"


@on_one_datapath
def test_tls_verifies_peers_in_both_directions(lab, pki):
    require("ovs-testcontroller")
    h1, h2 = lab.hosts(2)
    targets = [f"ssl:127.0.0.1:{PORT}", "pssl:7000"]
    daemon = lab.troupe(
        bridge("br0", h1, h2, controllers=targets, fail_mode="secure", max_backoff="200ms"),
        ssl=switch_ssl(pki),
    )

    def show(owner):
        return lab.switch.run(
            "ovs-ofctl", *controller_ssl(pki, owner), "show", "ssl:127.0.0.1:7000", check=False
        )

    def control(owner):
        words = "ovs-testcontroller", *controller_ssl(pki, owner), f"pssl:{PORT}:127.0.0.1"
        return lab.spawn(*words, env={"OVS_RUNDIR": str(lab.folder)})

    assert show("switch").returncode != 0
    assert "(p1)" in show("controller").stdout
    impostor = control("switch")
    daemon.wait_for_log(rf"ssl:127.0.0.1:{PORT}.*invalid peer certificate")
    assert "connected to a controller" not in daemon.log
    impostor.close()
    control("controller")
    h1.wait_reachable(h2)


@on_one_datapath
@pytest.mark.parametrize("name", ["controller.example", "other.example"])
def test_tls_takes_only_the_named_controllers(lab, pki, name):
    require("ovs-testcontroller")
    words = "ovs-testcontroller", *controller_ssl(pki, "controller"), f"pssl:{PORT}:127.0.0.1"
    lab.spawn(*words, env={"OVS_RUNDIR": str(lab.folder)})
    daemon = lab.troupe(
        bridge("br0", controllers=[f"ssl:127.0.0.1:{PORT}", "pssl:7000"], max_backoff="200ms"),
        ssl=switch_ssl(pki) | {"controller_names": ["192.0.2.9", name]},
    )
    show = "ovs-ofctl", *controller_ssl(pki, "controller"), "show", "ssl:127.0.0.1:7000"
    is_named = name == "controller.example"
    daemon.wait_for_log("connected to a controller" if is_named else f"{PORT}.*none of ssl.controller_names")
    assert (lab.switch.run(*show, check=False).returncode == 0) == is_named
    assert ("connected to a controller" in daemon.log) == is_named


@on_one_datapath
def test_rules_stay_in_force_while_a_first_controller_is_awaited(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    daemon.ofctl("add-flow", "priority=9,actions=drop")
    daemon.write_config({"bridge": [bridge("br0", h1, h2, controllers=[TARGET], inactivity_probe="1h")]})
    daemon.cli("reload")
    lab.check_delivery(h1, h1.probe(), [])


@on_one_datapath
def test_rules_that_come_before_the_first_controller_are_obeyed_for_three_probes(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2, controllers=[TARGET], inactivity_probe="1m")
    lab.check_delivery(h1, h1.probe(), [h2])
    daemon.ofctl("add-flow", "priority=9,actions=drop")
    lab.check_delivery(h1, h1.probe(), [])
    daemon.stop(signal.SIGTERM)
    daemon.start()
    daemon.appctl("time/warp", 100_000)
    lab.check_delivery(h1, h1.probe(), [])
    daemon.appctl("time/warp", 81_000)
    h1.wait_reachable(h2)


@on_one_datapath
def test_the_longest_probe_of_several_controllers_keeps_the_rules_in_force(lab):
    h1, h2 = lab.hosts(2)
    switch = lab.stand_in()
    switch.add_bridge("br0", h1.port, h2.port)
    switch.daemon.ofctl("add-flow", "priority=9,actions=drop")
    rows = (
        f"--id=@c{n} create Controller 'target=\"tcp:127.0.0.1:{n}\"' inactivity_probe={probe}"
        for n, probe in [(1, 1000), (2, 600_000)]
    )
    switch.vsctl(*rows, "set Bridge br0 controller=@c1,@c2")
    switch.daemon.appctl("time/warp", 20_000)
    lab.check_delivery(h1, h1.probe(), [])


@on_one_datapath
def test_tls_files_can_come_from_the_database(lab, pki):
    switch = lab.stand_in()
    switch.add_bridge("br0")
    files = " ".join(map(str, switch_ssl(pki).values()))
    switch.vsctl(f"set-ssl {files}", "set-controller br0 pssl:7000:127.0.0.1")
    show = "ovs-ofctl", *controller_ssl(pki, "controller"), "show", "ssl:127.0.0.1:7000"
    wait_for(lambda: "LOCAL(br0)" in lab.switch.run(*show, check=False).stdout, "an answer over TLS")


@on_one_datapath
def test_unusable_tls_files_are_named(lab, pki):
    ssl = switch_ssl(pki) | {"certificate": lab.folder / "missing.pem"}
    daemon = lab.troupe(bridge("br0", controllers=["pssl:"]), ssl=ssl)
    daemon.wait_for_log(r"cannot use ssl.certificate .*missing.pem")
