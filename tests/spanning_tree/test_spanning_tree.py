import fcntl
import re
import struct

from lab import bond, bridge, frames, port, wait_for

TUNSETIFF, IFF_TAP = 0x400454CA, 2
BPDU_ADDRESS = "01:80:c2:00:00:00"
FAST = {"stp_hello_time": "1s", "stp_max_age": "6s", "stp_forward_delay": "4s"}
ROOT, BLOCKED, DESIGNATED = ("root", "forwarding"), ("alternate", "discarding"), ("designated", "forwarding")


def edge(host):
    return port(host, stp_admin_edge=True)


def wait_ports(daemon, **expected):
    def statuses():
        scrape = daemon.metrics()

        def current(kind, name):
            series = scrape.series(f"troupe_stp_port_{kind}", port=name)
            return next((labels[kind] for labels, value in series if value), None)

        found = {name: (current("role", name), current("state", name)) for name in expected}
        assert found == expected
        return True

    wait_for(statuses, f"the ports to be {expected}")


def check_one_copy_each(lab, *hosts):
    for host in hosts[1:]:
        hosts[0].wait_reachable(host)
    for sender in hosts:
        # Often enough for the flood to be cached.
        for _ in range(3):
            lab.check_delivery(sender, sender.probe(), [host for host in hosts if host is not sender])


def wait_cached_output(daemon, sender, receiver, device):
    def is_cached():
        sender.ping(receiver)
        flows = daemon.appctl("dpctl/dump-flows", "--names")
        return re.search(rf"in_port\({sender.port}\).*dst={receiver.mac}.*actions:{device}$", flows, re.M)

    wait_for(is_cached, f"a cached flow to {device}")


class Triangle:
    """`ca` and `cb` join troupe to the peer's `bra`, the root, and `brb`; `ab` and `ba` join those two."""

    def __init__(self, lab):
        self.lab, self.far = lab, lab.namespace()
        (self.own,) = lab.hosts(1)
        self.at_a, self.at_b = lab.hosts(2, at=self.far)
        self.hosts = self.own, self.at_a, self.at_b
        lab.cables(self.far, "ca", "cb")
        self.far.ip("link add ab up type veth peer name ba", "link set ba up")

    def check_healing(self, daemon):
        """Cuts the peer's own link, so that only BPDUs can tell troupe that a host has moved."""
        wait_ports(daemon, ca=ROOT, cb=BLOCKED)
        check_one_copy_each(self.lab, *self.hosts)
        wait_for(lambda: daemon.drops("spanning_tree", interface="cb"))
        wait_cached_output(daemon, self.own, self.at_b, "ca")
        flushed = daemon.metric("troupe_mac_events_total", event="flushed")

        self.far.set_link("ab", up=False)
        wait_ports(daemon, ca=ROOT, cb=DESIGNATED)
        wait_for(lambda: daemon.metric("troupe_mac_events_total", event="flushed") > flushed)
        # The host has been silent, so only a flush lets this find it.
        frame = self.own.probe(self.at_b)
        wait_for(lambda: self.own.send(frame) or self.at_b.wire.take(frame, timeout=0.2))
        wait_cached_output(daemon, self.own, self.at_b, "cb")
        self.lab.drain_probes()
        check_one_copy_each(self.lab, *self.hosts)
        assert daemon.metric("troupe_stp_bpdus_malformed_total") == 0


def test_stp_with_linux_bridges(lab):
    site = Triangle(lab)
    timers = "stp_state 1 hello_time 100 max_age 600 forward_delay 200"
    members = {"bra": ["ca", "ab", site.at_a.port], "brb": ["cb", "ba", site.at_b.port]}
    site.far.ip(
        f"link add bra up type bridge priority 4096 {timers}",
        f"link add brb up type bridge priority 8192 {timers}",
        *(f"link set {device} master {name}" for name, devices in members.items() for device in devices),
    )
    daemon = lab.br0(edge(site.own), "ca", "cb", stp_enable=True, **FAST)
    wait_ports(daemon, ca=ROOT, cb=BLOCKED)
    assert re.search(r"cb +alternate +blocking +2 +128\.\d", daemon.appctl("stp/show", "br0"))
    site.check_healing(daemon)
    assert site.far.link("brb")["linkinfo"]["info_data"]["root_path_cost"] == 4

    # With RSTP, troupe falls back on these ports, and Linux takes it for the root.
    daemon.write_config({"bridge": [bridge("br0", "ca", "cb", rstp_enable=True, stp_priority=0, **FAST)]})
    daemon.cli("reload")
    wait_for(lambda: site.far.link("bra")["linkinfo"]["info_data"]["root_port"])
    assert daemon.json("stp")["bridges"][0]["ports"][0]["protocol"] == "stp"


def test_rstp_with_open_vswitch(lab):
    site = Triangle(lab)
    # With these timers, only proposals and agreements can finish within the test's patience.
    slow = {"stp_max_age": "40s", "stp_forward_delay": "30s"}
    ports = [port(name, stp_auto_edge=False) for name in ("ca", "cb")]
    daemon = lab.br0(edge(site.own), *ports, rstp_enable=True, **slow)
    ovs = lab.ovs(site.far)
    kind = "system" if lab.datapath == "kernel" else "netdev"
    commands = []
    for name, priority, host, links in [("bra", 4096, site.at_a, "ca ab"), ("brb", 8192, site.at_b, "cb ba")]:
        keys = f"priority={priority}", "max-age=40", "forward-delay=30"
        settings = " ".join(f"other_config:rstp-{key}" for key in keys)
        commands += [f"add-br {name}", f"set Bridge {name} datapath_type={kind} rstp_enable=true {settings}"]
        commands.append(f"add-port {name} {host.port} other_config:rstp-port-admin-edge=true")
        commands += [f"add-port {name} {link} other_config:rstp-path-cost=2000" for link in links.split()]
    ovs.vsctl(*commands)

    site.check_healing(daemon)
    assert re.search(r"cb +Root +Forwarding", ovs.appctl("rstp/show", "brb"))
    ours, theirs = daemon.appctl("rstp/show").splitlines(), ovs.appctl("rstp/show", "brb").splitlines()
    assert ours[1:4] == theirs[1:4]

    # Our own root port is cut: the alternate takes over.
    site.far.set_link("ab", up=True)
    wait_ports(daemon, ca=ROOT, cb=BLOCKED)
    site.far.set_link("ca", up=False)
    wait_ports(daemon, ca=("disabled", "discarding"), cb=ROOT)
    check_one_copy_each(lab, *site.hosts)


def test_a_ports_cost_follows_its_speed(lab):
    lab.switch.ip("tuntap add slow mode tap", "link set slow up")
    daemon = lab.br0("slow", rstp_enable=True)
    for megabits, cost in (100, 200_000), (25_000, 800):
        lab.switch.run("ethtool", "-s", "slow", "speed", megabits, "duplex", "full", "autoneg", "off")
        # A TAP device has carrier while it is open.
        with lab.switch.entered(), open("/dev/net/tun", "rb") as tap:
            fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH", b"slow", IFF_TAP))
            wait_for(lambda it=cost: daemon.json("stp")["bridges"][0]["ports"][0]["path_cost"] == it)
        wait_ports(daemon, slow=("disabled", "discarding"))


def test_patch_ports_and_bonds_take_part_through_a_panic_a_reload_and_a_restart(lab):
    h1, h2 = lab.hosts(2)
    for n in (1, 2):
        lab.switch.ip(f"link add m{n} up type veth peer name n{n}", f"link set n{n} up")

    def config(patch_cost):
        def side(name, host, patch, peer, members, **keys):
            link = port(patch, type="patch", peer=peer, stp_path_cost=patch_cost)
            trunk = bond(f"bond{name[-1]}", members, mode="balance-tcp", lacp="active", lacp_time="fast")
            return bridge(name, edge(host), link, trunk, rstp_enable=True, **keys)

        first = side("br0", h1, "to1", "to0", ["m1", "m2"], stp_priority=0)
        return {"bridge": [first, side("br1", h2, "to0", "to1", ["n1", "n2"])]}

    lab.expects_panics = True
    daemon = lab.daemon(config(patch_cost=9000)).start()
    wait_ports(daemon, bond0=DESIGNATED, bond1=ROOT, to1=DESIGNATED, to0=BLOCKED)
    check_one_copy_each(lab, h1, h2)

    assert re.search(r"to0 +alternate +discarding +9000", daemon.cli("stp", "br1").stdout)
    assert '"to0" is discarding' in daemon.appctl("ofproto/trace", "br1", "in_port=to0")
    for version, word in [(10, "STP_BLOCK"), (13, "BLOCKED")]:
        described = daemon.ofctl("dump-ports-desc", bridge="br1", version=version)
        assert re.findall(rf"\((\w+)\):.*\n.*\n.*{word}", described) == ["to0"]

    h1.send(frames.ethernet(h1.mac, BPDU_ADDRESS, 7, bytes.fromhex("42420300000002")))
    wait_for(lambda: daemon.metric("troupe_stp_bpdus_malformed_total", port=h1.port) == 1)

    transitions = daemon.log.count(" and forwarding")
    daemon.make_panic("spanning_tree")
    wait_for(lambda: daemon.metric("troupe_actor_restarts_total", actor="spanning_tree"))
    sent = daemon.metric("troupe_stp_bpdus_sent_total")
    wait_for(lambda: daemon.metric("troupe_stp_bpdus_sent_total") > sent)
    check_one_copy_each(lab, h1, h2)
    assert daemon.log.count(" and forwarding") == transitions

    daemon.write_config(config(patch_cost=100))
    daemon.cli("reload")
    wait_ports(daemon, bond1=BLOCKED, to0=ROOT)
    check_one_copy_each(lab, h1, h2)
    assert daemon.log.count("panicked at") == 1

    daemon.stop()
    daemon.start()
    wait_ports(daemon, bond1=BLOCKED, to0=ROOT)
    check_one_copy_each(lab, h1, h2)


def test_bpdus_cross_a_tunnel(lab):
    far = lab.namespace()
    lab.cables(far, "under", "direct")
    lab.switch.set_address("under", "192.0.2.1/24")
    far.set_address("under", "192.0.2.2/24")
    far.ip(
        "link add vx up type vxlan id 7 remote 192.0.2.1 dstport 4789",
        "link add linux up type bridge stp_state 1 hello_time 100",
        "link set vx master linux",
        "link set direct master linux",
    )
    tunnel = port("vx0", type="vxlan", remote_ip="192.0.2.2", key=7)
    daemon = lab.br0(tunnel, "direct", stp_enable=True, stp_priority=0, **FAST)
    wait_for(lambda: far.link("vx")["linkinfo"]["info_slave_data"]["state"] == "blocking")
    daemon.write_config({"bridge": [bridge("br0", tunnel, "direct", stp_enable=True, stp_priority=65535)]})
    daemon.cli("reload")
    wait_ports(daemon, direct=BLOCKED)
