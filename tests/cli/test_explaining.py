"""The commands that show what the switch does and why, checked against real frames."""

import json
import os
import re
import signal
import subprocess
from types import SimpleNamespace

import pytest

from lab import PATIENCE, TROUPE, bond, bridge, frames, port, require, wait_for


@pytest.fixture(scope="module")
def site(module_lab):
    lab = module_lab
    h1, h2, h3 = lab.hosts(3)
    upstream = lab.namespace()
    lab.cables(upstream, "e1", "e2")
    ports = port(h1, tag=10), port(h2, tag=10), port(h3, trunks=[10, 11, 12, 20]), "absent"
    uplink = bond("bond0", ["e1", "e2"], mode="balance-slb", trunks=[20])
    inside = port("inside", type="internal", tag=10)
    daemon = lab.troupe(bridge("br0", *ports, uplink, inside), daemon={"max_idle": "10m"})
    wait_for(lambda: daemon.metric("troupe_bond_member_enabled") == 2)
    wires = {name: lab.wire(upstream, name) for name in ("e1", "e2")}
    return SimpleNamespace(lab=lab, daemon=daemon, h1=h1, h2=h2, h3=h3, wires=wires)


def send_until_cached(daemon, host, frame):
    def hit():
        before = daemon.metric("troupe_datapath_hits_total")
        host.send(frame)
        return daemon.metric("troupe_datapath_hits_total") > before

    wait_for(hit, "a cached flow")


def test_a_trace_foretells_the_cached_flow_and_changes_nothing(site):
    daemon, h1, h2 = site.daemon, site.h1, site.h2
    site.lab.check_delivery(h2, probe := h2.probe(), {h1: probe, site.h3: frames.tagged(probe, 10)})
    wait_for(lambda: h2.mac in daemon.appctl("fdb/show", "br0"))
    frame = h1.probe(h2)

    before = daemon.metrics()
    text = daemon.cli("trace", "in_port=p1", frame.hex()).stdout
    assert f'that {h1.mac} is on "p1" in VLAN 10' in text
    assert "Actions: p2\n" in text
    after = daemon.metrics()
    for name in "mac_entries", "interface_receive_packets_total", "interface_transmit_packets_total":
        assert after(f"troupe_{name}") == before(f"troupe_{name}")
    assert not site.lab.drain_probes()

    send_until_cached(daemon, h1, frame)
    description = f"in_port=p1,dl_src={h1.mac},dl_dst={h2.mac},dl_type=0x88b5"
    [traced] = daemon.json("trace", "br0", description)["passes"]
    [flow] = [flow for flow in daemon.flows() if flow["in_port"] == "p1"]
    assert (flow["key"], flow["actions"]) == (traced["cached_key"], "p2")
    assert flow["key"] == f"recirc_id(0),in_port(p1),eth(src={h1.mac},dst={h2.mac}),eth_type(0x88b5)"
    assert flow["packets"] >= 1
    assert daemon.appctl("ofproto/trace", "--names", flow["key"]).endswith("Datapath actions: p2\n")
    assert re.search(rf"^br0 +p1 +10 +{h1.mac} +\d", daemon.cli("fdb").stdout, re.MULTILINE)
    site.lab.drain_probes()


def test_drops_of_cached_flows_are_counted_and_their_sample_can_be_traced(site):
    daemon, h3 = site.daemon, site.h3
    frame = h3.probe(vlan=30)
    send_until_cached(daemon, h3, frame)
    before = daemon.drops("vlan_not_carried")
    h3.send(*[frame] * 50)
    wait_for(lambda: daemon.drops("vlan_not_carried") >= before + 50)

    [drop] = [each for each in daemon.json("drops")["drops"] if each["reason"] == "vlan_not_carried"]
    assert (drop["interface"], drop["packets"]) == ("p3", daemon.drops("vlan_not_carried"))
    assert "eth_type(0x8100),vlan(vid=30,pcp=0),encap(eth_type(0x88b5))" in drop["sample"]
    assert "Actions: drop (vlan_not_carried)" in daemon.cli("trace", drop["sample"]).stdout
    assert f"\n    {drop['sample']}\n" in daemon.cli("drops", "br0", "--since", "1h").stdout


def test_a_trace_names_the_bond_member_that_the_frame_takes(site):
    daemon, h3 = site.daemon, site.h3
    bucket = daemon.appctl("bond/hash", h3.mac, 20).strip()
    for member in "e1", "e2":
        [report] = daemon.json("bond", "bond0", "--migrate", bucket, "--to", member)["bonds"]
        assert [each["name"] for each in report["members"] if int(bucket) in each["buckets"]] == [member]
        frame = h3.probe(vlan=20)
        assert (
            member
            in daemon.appctl("ofproto/trace", "--names", "br0", "in_port=p3", frame.hex()).split(
                "Datapath actions: "
            )[1]
        )
        h3.send(frame)
        site.wires[member].expect(frame)
    table = daemon.cli("bond", "bond0", "--disable", "e2").stdout
    assert re.search(r"^e2 +disabled +yes +0 .*disabled by command$", table, re.MULTILINE)
    h3.send(frame := h3.probe(vlan=20))
    site.wires["e1"].expect(frame)
    daemon.appctl("bond/enable-member", "bond0", "e2")


def test_rules_are_listed_and_traced_through_their_tables(site):
    daemon = site.daemon
    rules = "cookie=7,priority=9,udp,tp_dst=53,actions=goto_table:1\n"
    rules += "table=1,ip,nw_dst=10.0.0.0/8,actions=mod_nw_src:10.9.9.9,output:2\n"
    daemon.ofctl("add-flows", "-", input=rules)
    [traced] = daemon.json("trace", "in_port=1,udp,tp_dst=53,nw_dst=10.0.0.2")["passes"]
    steps = "\n".join(step["text"] for step in traced["steps"])
    assert re.search(r"udp_dst=53.*ip_dst=10.0.0.0/8", steps, re.DOTALL), steps
    assert traced["actions"] == "set(ipv4(src=10.9.9.9)),p2"
    assert "udp(dst=53)" in traced["cached_key"]

    site.h1.send(site.h1.udp_frame(site.h2, 1, 53))
    site.h2.expect(lambda frame: bytes([10, 9, 9, 9]) in frame)
    [listed] = daemon.json("rules")["bridges"]
    summary = [(rule["table"], rule["priority"], rule["cookie"]) for rule in listed["rules"]]
    assert summary == [(0, 9, "0x7"), (0, 0, "0x0"), (1, 32768, "0x0")]
    assert (listed["rules"][0]["packets"], listed["rules"][0]["actions"]) == (1, "goto_table:1")
    daemon.ofctl("del-flows", "ip")


def test_show_and_top_tell_each_ports_state(site):
    table = site.daemon.cli("show").stdout
    for row in (
        r"p1 +1 +system +up +access 10 ",
        r"p3 .* trunk 10-12,20 ",
        r"bond0/e1 .* up ",
        "absent: no dev",
    ):
        assert re.search(f"^{row}", table, re.MULTILINE), table

    assert "is not up" in site.daemon.appctl("ofproto/trace", "br0", "in_port=absent")

    # A real terminal: it shows traffic, and q gives the screen back.
    ours, theirs = os.openpty()
    command = TROUPE, "--run-dir", site.daemon.run_dir, "top", "--interval", "200ms"
    top = site.lab.spawn(*command, stdin=theirs, stdout=theirs)
    os.set_blocking(ours, False)
    with open(ours, "r+b", buffering=0) as terminal, open(theirs):
        seen = bytearray()

        def shows(pattern):
            site.h1.send(site.h1.probe(site.h2))
            seen.extend(terminal.read() or b"")
            return re.search(pattern, seen, re.DOTALL)

        wait_for(lambda: shows(rb"br0/p1 +up +[1-9].*bond0 +e1 .*ACTOR"), "traffic in top")
        terminal.write(b"q")
        wait_for(lambda: shows(rb"\x1b\[\?1049l$"), "top to leave")
    assert top.wait() == 0
    site.lab.drain_probes()


@pytest.mark.userspace_only
def test_show_tells_how_each_controller_stands(lab):
    require("ovs-testcontroller")
    target = "tcp:127.0.0.1:6653"
    daemon = lab.br0(controllers=[target])
    wait_for(lambda: re.search(f"controller {target}: trying .*refused", daemon.cli("show").stdout))
    assert "until a controller connects" in daemon.cli("rules").stdout
    assert daemon.metric("troupe_controller_connected", target=target) == 0

    lab.spawn("ovs-testcontroller", "--unixctl=none", "-O", "OpenFlow13", "ptcp:6653:127.0.0.1")
    wait_for(lambda: daemon.metric("troupe_controller_connected", bridge="br0") == 1)
    [controller] = daemon.json("show")["bridges"][0]["controllers"]
    assert [controller[key] for key in ("state", "version", "role")] == ["connected", "OpenFlow13", "equal"]


@pytest.mark.userspace_only
def test_patch_ports_tunnels_and_mirrors_are_shown_and_traced(lab):
    [host] = lab.hosts(1)
    near, far = port("near", type="patch", peer="far", ofport=2), port("far", type="patch", peer="near")
    tunnel = port("vx0", type="vxlan", remote_ip="192.0.2.2", key=42, ofport=5)
    mirror = {"name": "m", "select_src_port": ["p1"], "output_port": "sink"}
    daemon = lab.troupe(
        bridge("br0", host, near, port("sink", type="dummy"), mirror=[mirror]), bridge("br1", far, tunnel)
    )
    listing = daemon.appctl("dpif/show")
    assert "    near 2/none: (patch: peer=far)\n" in listing
    assert re.search(
        r"^vx0 +5 +vxlan .* key=42, remote_ip=192.0.2.2$", daemon.cli("show").stdout, re.MULTILINE
    )
    [endpoint] = daemon.json("show")["tunnel_endpoints"]
    assert daemon.interfaces()["vx0"]["datapath_port"] == endpoint["datapath_port"]
    assert daemon.metric("troupe_upcalls_total", bridge="", interface=endpoint["name"]) == 0

    [traced] = daemon.json("trace", "in_port=vx0", host.probe().hex())["passes"]
    assert (traced["bridge"], traced["actions"]) == ("br1", "p1")
    assert f"tunnel(tun_id=0x2a,src=192.0.2.2),in_port({endpoint['name']})" in traced["key"]
    assert "(tunnel_unknown)" in daemon.cli("trace", traced["key"].replace("0x2a", "7")).stdout
    assert "Actions: p1\n" in daemon.cli("trace", "in_port=near").stdout

    host.send(host.probe())
    wait_for(lambda: re.search(r"\nbr0 +m +p1 +- +all +sink +1 +60\n", daemon.cli("mirrors").stdout))
    daemon.cli("del-port", "sink", "--save")
    assert daemon.json("mirrors") == {"mirrors": []}
    assert "mirror" not in daemon.config_path.read_text()


def start_capture(site, name, *options, namespace=None):
    path = site.lab.folder / f"{name}{len(site.lab.processes)}.pcap"
    command = TROUPE, "--run-dir", site.daemon.run_dir, "capture", name, "--write", path, *options
    process = site.lab.spawn(*command, namespace=namespace)
    process.wait_for_log("capturing")
    return process, path


def frames_in(path):
    data, found = path.read_bytes()[24:], []
    while length := int.from_bytes(data[8:12], "little"):
        found.append(data[16 : 16 + length])
        data = data[16 + length :]
    return found


def test_a_capture_has_both_directions_with_their_tags(site):
    lab, h1, h3 = site.lab, site.h1, site.h3
    inward, outward = frames.tagged(h3.probe(), 10, priority=5), h1.probe()
    send_until_cached(site.daemon, h1, outward)
    lab.switch.set_link("inside", up=True)
    # The first runs in another network namespace than the daemon's.
    captures = [
        start_capture(site, "p3", namespace=h1),
        start_capture(site, "p3", "--direction", "out", "--count", 1),
        start_capture(site, "inside", "--direction", "in", "--count", 1),
    ]
    (both, both_path), (_, out_path), (_, inside_path) = captures
    lab.drain_probes()
    h3.send(inward)
    h1.expect(lambda frame: frame.endswith(inward[16:]))
    h1.send(outward)
    h3.expect(frames.tagged(outward, 10))
    lab.wire(lab.switch, "inside").send(from_inside := frames.probe(frames.mac(999)))
    h3.expect(frames.tagged(from_inside, 10))
    both.signal(signal.SIGINT)
    assert [process.wait() for process, _ in captures] == [0, 0, 0]

    assert frames_in(both_path) == [inward, frames.tagged(outward, 10), frames.tagged(from_inside, 10)]
    assert "3 frames captured, 0 missed" in both.log
    assert frames_in(out_path) == [frames.tagged(outward, 10)]
    assert frames_in(inside_path) == [from_inside]
    lab.drain_probes()


def test_a_capture_follows_an_internal_port_into_its_namespace(site):
    container = site.lab.namespace()
    site.daemon.cli("add-port", "br0", "moved", "type=internal", "tag=10")
    site.lab.switch.ip(f"link set moved netns {container.path}")
    container.set_link("moved", up=True)
    wait_for(lambda: site.daemon.interfaces()["moved"]["ifindex"] is None)
    assert "ip netns exec" in site.daemon.cli("capture", "moved", check=False).stderr
    process, path = start_capture(site, "moved", "--count", 1, namespace=container)
    site.h1.send(frame := site.h1.probe())
    assert (process.wait(), frames_in(path)) == (0, [frame])
    site.lab.drain_probes()


@pytest.mark.userspace_only
def test_tshark_reads_a_bonds_capture_from_a_pipe(site):
    require("tshark")
    command = TROUPE, "--run-dir", site.daemon.run_dir, "capture", "bond0", "--count", 2, "--direction", "in"
    capture = site.lab.spawn(*command, stdout=subprocess.PIPE)
    capture.wait_for_log("capturing")
    for number, wire in enumerate(site.wires.values(), 1):
        wire.send(frames.probe(frames.mac(number << 8), vlan=number))
    fields = "tshark", "-r", "-", "-T", "json", "-e", "vlan.id", "-e", "frame.len"
    with capture.popen.stdout as pipe:
        packets = json.loads(site.lab.switch.run(*fields, stdin=pipe, timeout=4 * PATIENCE).stdout)
    layers = [packet["_source"]["layers"] for packet in packets]
    assert sorted(each["vlan.id"] + each["frame.len"] for each in layers) == [["1", "64"], ["2", "64"]]


@pytest.mark.userspace_only
@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("show br1", 'no bridge is named "br1"; choose from "br0"'),
        ("trace tcp", "in_port="),
        ("trace br0", "describe the frame"),
        ("trace in_port=bond0", 'is a bond; give the member that the frame comes in on: "e1", "e2"'),
        ("trace in_port=p1 abc", "odd number"),
        ("bond bond0 --disable p1", 'no member is named "p1"; choose from "e1", "e2"'),
        ("lacp bond0", "does not use LACP"),
        ("capture absent", "has no device"),
    ],
)
def test_errors_say_what_to_do(site, command, advice):
    done = site.daemon.cli(*command.split(), check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert advice in done.stderr
