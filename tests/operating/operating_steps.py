"""A switch with every kind of state, and a ping that runs through whatever is done to it."""

import socket
import struct
import threading
import time

from bonding.bond_site import Site
from lab import PATIENCE, Daemon, Host, Lab, frames, wait_for

RULES = """\
priority=5,actions=normal
priority=9,udp,udp_dst=7,actions=drop
cookie=0x2a,priority=9,udp,udp_dst=8,actions=meter:1,group:1
table=3,hard_timeout=3600,priority=1,tcp,nw_dst=10.1.0.0/16,actions=load:7->NXM_NX_REG1[],resubmit(,4)
"""


def program(daemon: Daemon) -> None:
    daemon.ofctl("add-meter", "meter=1,kbps,bands=type=drop,rate=1000")
    daemon.ofctl("add-group", "group_id=1,type=all,bucket=output:2")
    daemon.ofctl("add-flows", "-", input=RULES)


def programming(daemon: Daemon) -> list[str]:
    """The rules, groups and meters, without what counts or ages."""
    dumps = daemon.ofctl("dump-flows", "--no-stats"), daemon.ofctl("dump-groups"), daemon.ofctl("dump-meters")
    return sorted(line for dump in dumps for line in dump.splitlines() if line and "xid=" not in line)


def lacp_site(lab: Lab) -> Site:
    """A balance-tcp bond with fast LACP, whose partner is not started by us or ever restarted."""
    site = Site(lab)
    if lab.datapath == "kernel":
        joins = [f"link set {name} {step}" for name in site.members for step in ("down", "master trunk")]
        site.upstream.ip(
            "link add trunk type bond mode 802.3ad lacp_rate fast miimon 100",
            *joins,
            "link add switch up type bridge mcast_snooping 0",
            "link set trunk up master switch",
            f"link set {site.remote.port} master switch",
        )
    else:
        partner = lab.ovs(site.upstream)
        partner.add_bridge("switch", site.remote.port)
        partner.vsctl("add-bond switch trunk m1 m2 lacp=active other_config:lacp-time=fast")
    return site


class Ping:
    """While it is entered, sends an echo request every millisecond or so."""

    def __init__(self, sender: Host, to: Host) -> None:
        # Without ARP, every frame belongs to the two flows under test.
        for near, far in (sender, to), (to, sender):
            near.ip(f"neigh replace {far.address} lladdr {far.mac} dev eth0 nud permanent")
        sender.wait_reachable(to)
        self.sent = 0
        self._answered: set[int] = set()
        self._socket = sender.socket(kind=socket.SOCK_DGRAM, protocol=socket.IPPROTO_ICMP)
        self._socket.setsockopt(socket.SOL_SOCKET, 33, 16 << 20)  # SO_RCVBUFFORCE
        self._socket.connect((to.address, 0))
        self._socket.setblocking(False)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> "Ping":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._socket.close()

    def _run(self) -> None:
        deadline = time.monotonic() + 10 * PATIENCE
        while not self._stop.wait(0.001) and time.monotonic() < deadline:
            self._socket.send(frames.icmp(8)[:8] + struct.pack("!I", self.sent))
            self.sent += 1
            try:
                while True:
                    self._answered.add(struct.unpack_from("!I", self._socket.recv(64), 8)[0])
            except BlockingIOError:
                continue

    def run_for(self, count: int) -> None:
        """Waits until a request that is sent `count` from now, or a later one, is answered."""
        goal = self.sent + count
        wait_for(lambda: max(self._answered.copy(), default=-1) >= goal, "the ping to be answered")

    def assert_none_lost(self, since: int = 0) -> None:
        wanted = set(range(since, self.sent))

        def all_answered() -> bool:
            lost = sorted(wanted - self._answered.copy())
            assert not lost, f"lost {len(lost)} of {len(wanted)}: {lost[:20]}"
            return bool(wanted)

        wait_for(all_answered, "every answer")
