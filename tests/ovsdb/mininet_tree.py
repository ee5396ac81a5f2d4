"""Runs pingall and iperf on Mininet's tree of three switches and four hosts, and prints the results.

`mn` is not used, nor `Mininet.iperf`, since both kill processes by name.
"""

import json
import socket
import sys
import time
from functools import partial

from mininet.net import Mininet
from mininet.node import OVSBridge, OVSSwitch, RemoteController
from mininet.topolib import TreeTopo


def run(mode: str, datapath: str, patience: float) -> dict[str, object]:
    net = Mininet(
        TreeTopo(depth=2, fanout=2),
        switch=partial(OVSSwitch if mode == "controller" else OVSBridge, datapath=datapath, batch=True),
        controller=partial(RemoteController, port=6653) if mode == "controller" else None,
        listenPort=6654,
    )
    net.start()
    assert net.waitConnected(timeout=patience, delay=0.1)
    loss = net.pingAll()

    client, server = net.hosts[0], net.hosts[-1]
    listener = server.popen("iperf", "-s")
    while ":5001" not in server.cmd("ss -ltn"):
        time.sleep(0.05)
    report = client.cmd(f"iperf -y C -n 4M -c {server.IP()}")
    listener.kill()
    socket.create_connection(("127.0.0.1", 6654)).close()
    flows = net["s1"].dpctl("dump-flows")
    net.stop()
    return {"loss": loss, "iperf": report.strip().split(","), "flows": flows}


# Otherwise it raises limits of the whole host.
Mininet.inited = True
print(json.dumps({mode: run(mode, sys.argv[1], float(sys.argv[2])) for mode in ("controller", "standalone")}))
