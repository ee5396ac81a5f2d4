"""The Prometheus exporter."""

import re
import socket
from pathlib import Path

import pytest

from lab import bond, bridge, port, require, wait_for

DOCS = Path(__file__).parents[2] / "docs"


def test_the_manual_lists_exactly_what_is_exported(lab):
    h1, h2 = lab.hosts(2)
    uplink = bond("bond0", ["e1", "e2"], lacp="active")
    mirror = {"name": "m", "select_all": True, "output_vlan": 9}
    daemon = lab.troupe(
        bridge("br0", h1, h2, mcast_snooping_enable=True, netflow={"targets": ["127.0.0.1"]}),
        bridge("br1", uplink, stp_enable=True, mirror=[mirror], controllers=[f"unix:{lab.folder}/absent"]),
    )
    frame, sent = h1.probe(size=100), 0
    while sent < 1000 and not daemon.metric("troupe_datapath_hits_total"):
        h1.send(frame)
        h2.expect(frame)
        sent += 1
    scrape = daemon.metrics()
    assert scrape("troupe_datapath_hits_total") > 0
    assert scrape("troupe_interface_receive_packets_total", interface="p1") == sent
    assert scrape("troupe_interface_transmit_bytes_total", interface="p2") == 100 * sent
    assert scrape("troupe_upcalls_total") + scrape("troupe_datapath_hits_total") == sent
    assert scrape("troupe_mac_entries", bridge="br0") == scrape("troupe_scrape_complete") == 1
    assert scrape("troupe_flow_setup_seconds_bucket", le="+Inf") >= 1
    assert scrape("troupe_build_info", datapath=lab.datapath) == 1

    exported = set(re.findall(r"^# TYPE (\S+)", scrape.text, re.MULTILINE))
    listed = set(re.findall(r"`(troupe_\w+)", (DOCS / "metrics.md").read_text()))
    assert exported == {name for name in listed if lab.datapath == "kernel" or "_kernel_" not in name}
    reasons = {labels["reason"] for labels, _ in scrape.series("troupe_drops_total")}
    table = (DOCS / "troubleshooting.md").read_text().split("## Drop reasons")[1]
    assert set(re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", table, re.MULTILINE)))) == reasons
    if lab.datapath == "userspace":
        require("promtool")
        lab.switch.run("promtool", "check", "metrics", input=scrape.text)


@pytest.mark.userspace_only
def test_odd_names_stay_text(lab):
    require("promtool")
    names = ['a"b', 'a\\"b', "a\\\\", "é},x=1"]
    daemon = lab.br0(*(port(name, type="dummy") for name in names))
    scrape = daemon.metrics()
    lab.switch.run("promtool", "check", "metrics", input=scrape.text)
    labels = [labels["interface"] for labels, _ in scrape.series("troupe_interface_up")]
    assert {re.sub(r"\\(.)", r"\1", label) for label in labels} == {"br0", *names} == set(daemon.interfaces())


@pytest.mark.userspace_only
def test_a_taken_address_is_fatal_only_if_it_was_chosen(lab):
    squatter = lab.own(lab.switch.socket())
    squatter.bind(("127.0.0.1", 9477))
    squatter.listen()
    chosen = lab.daemon({"metrics": {"listen": "127.0.0.1:9477"}}).start(wait=False)
    assert chosen.process.wait() == 1
    assert "cannot serve metrics on 127.0.0.1:9477" in chosen.log

    daemon = lab.br0()
    assert "going on without metrics" in daemon.log
    daemon.write_config({"metrics": {"listen": "127.0.0.1:9478"}})
    daemon.cli("reload")
    assert daemon.metrics(9478)("troupe_scrape_complete") == 1


@pytest.mark.userspace_only
def test_idle_clients_are_bounded_and_timed_out(lab):
    daemon = lab.br0()

    def connect() -> socket.socket:
        client = lab.own(lab.switch.socket())
        client.connect(("127.0.0.1", 9477))
        return client

    for request, status in (
        (b"GET / HTTP/1.0", b" 404 "),
        (b"PUT /metrics HTTP/1.0", b" 405 "),
        (b"?", b" 400 "),
    ):
        with connect() as client, client.makefile("rb") as response:
            client.sendall(request + b"\r\n\r\n")
            assert status in response.read()
    idlers = [connect() for _ in range(40)]
    assert [idler.recv(100) for idler in idlers] == [b""] * 40
    wait_for(lambda: daemon.metric("troupe_scrape_refusals_total") == 8)
