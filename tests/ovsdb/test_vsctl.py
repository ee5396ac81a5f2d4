"""troupe in ovs-vswitchd's place, under the stock tools."""

import signal

import pytest

from lab import TROUPE, frames, require, wait_for


def test_everyday_commands(lab):
    h1, h2, h3 = lab.hosts(3)
    switch = lab.stand_in()
    switch.add_bridge("br0", "p1 tag=10", "p2 tag=10", "p3 -- set Interface p3 ofport_request=9")
    # ovs-vsctl has waited for cur_cfg, so nothing below needs to wait.
    frame = h1.probe()
    lab.check_delivery(h1, frame, {h2: frame, h3: frames.tagged(frame, 10)})
    switch.vsctl(
        "set Port p2 tag=20",
        "add-port br0 int0",
        "set Interface int0 type=internal mtu_request=1400 'mac=\"02:00:00:00:00:aa\"'",
        "set Bridge br0 other_config:datapath-id=00000000000000ab other_config:dp-desc=edge",
    )
    frame = h1.probe()
    lab.check_delivery(h1, frame, {h3: frames.tagged(frame, 10)})

    rows, link = switch.rows("Interface"), lab.switch.link("p1")
    numbers = {name: row["ofport"] for name, row in rows.items()}
    assert numbers == {"br0": 65534, "p1": 1, "p2": 2, "p3": 9, "int0": 3}
    expected = {"ifindex": link["ifindex"], "mac_in_use": link["address"], "link_state": "up", "error": []}
    assert expected.items() <= rows["p1"].items()
    assert (rows["p1"]["link_speed"], rows["p1"]["duplex"]) == (10**10, "full")
    expected = {"mtu": 1400, "mac_in_use": "02:00:00:00:00:aa", "admin_state": "down"}
    assert expected.items() <= rows["int0"].items()
    datapath_id, types = switch.vsctl("get Bridge br0 datapath_id", "get Open_vSwitch . iface_types").split(
        "\n", 1
    )
    assert datapath_id == '"00000000000000ab"' and "vxlan" in types
    assert switch.daemon.metric("troupe_build_info", datapath=lab.datapath) == 1

    assert "actions=NORMAL" in switch.run("ovs-ofctl", "dump-flows", "br0")
    assert "DP Description: edge" in switch.run("ovs-ofctl", "dump-desc", "br0")
    assert h1.mac in switch.appctl("fdb/show", "br0")
    assert "int0" in switch.run(TROUPE, "show")
    refusal = switch.daemon.cli("add-port", "br0", "p9", check=False)
    assert refusal.returncode == 1 and "change them with ovs-vsctl" in refusal.stderr

    h2.set_link("eth0", up=False)
    switch.vsctl("wait-until Interface p2 link_state=down link_resets=1 statistics:rx_packets=0")
    switch.vsctl("wait-until Interface p1 statistics:rx_packets=2 statistics:rx_bytes=120")
    switch.vsctl("del-port p3", "set Open_vSwitch . other_config:n-handler-threads=5")
    assert "handler-4" in switch.process.thread_names()
    lab.check_delivery(h1, h1.probe(), [])
    switch.vsctl("del-br br0")
    assert not {"br0", "int0"} & lab.switch.devices()


def test_bonds_controllers_and_trees_report_their_state(lab):
    require("ovs-testcontroller")
    lab.switch.ip(
        *(f"link add a{n} up type veth peer name b{n}" for n in (1, 2)), "link set b1 up", "link set b2 up"
    )
    switch = lab.stand_in()
    for side in "ab":
        switch.add_bridge(f"br{side}", f"to-{side} -- set Interface to-{side} type=dummy")
    switch.vsctl(
        "add-bond bra bonda a1 a2 lacp=active other_config:bond-primary=a2",
        "add-bond brb bondb b1 b2 lacp=passive bond_mode=balance-tcp",
        "set Interface a1 ofport_request=7 mtu_request=1400",
        "set Bridge bra rstp_enable=true",
        "set-controller brb tcp:127.0.0.1:6653",
    )
    active = lab.switch.link("a2")["address"]
    switch.vsctl(
        "wait-until Interface a1 lacp_current=true ofport=7 mtu=1400",
        f"wait-until Port bonda 'bond_active_slave=\"{active}\"'",
        "wait-until Port to-a rstp_status:rstp_port_role=Designated",
        "wait-until Controller brb is_connected=false status:state=BACKOFF",
    )
    assert "lacp_status: negotiated" in switch.appctl("bond/show", "bondb")
    switch.spawn("ovs-testcontroller", "ptcp:6653:127.0.0.1")
    switch.vsctl("wait-until Controller brb is_connected=true status:state=ACTIVE")


@pytest.mark.userspace_only
def test_bad_rows_are_reported_and_the_rest_works(lab):
    h1, h2 = lab.hosts(2)
    switch = lab.stand_in()
    policed, unsupported = "set Interface p2 ingress_policing_rate=5", "set Interface fast type=dpdk"
    switch.add_bridge("br0", "p1", f"p2 -- {policed}", f"fast -- {unsupported}", "late")
    lab.check_delivery(h1, h1.probe(), [h2])
    rows = switch.rows("Interface")
    for name, ofport, words in [
        ("fast", -1, 'type "dpdk" is not supported'),
        ("late", -1, "No such device"),
    ]:
        assert rows[name]["ofport"] == ofport and words in rows[name]["error"]
    assert (rows["p2"]["ofport"], rows["p2"]["error"]) == (3, [])
    assert "ingress_policing_rate has no effect" in rows["p2"]["status"]["warning"]
    assert switch.process.log.count('Interface "fast": left out') == 1
    assert switch.daemon.metric("troupe_ovsdb_problems") == 2

    imported = lab.switch.run(TROUPE, "import", "--ovsdb", switch.socket)
    assert '# Interface "fast": left out' in imported.stdout and "ingress_policing_rate" in imported.stderr

    lab.switch.ip("link add late type veth peer name far")
    switch.vsctl(
        "set Interface fast type=patch options:peer=absent", "set Interface p2 ingress_policing_rate=0"
    )
    switch.vsctl("wait-until Interface late ofport=1")
    assert switch.process.log.count('there is no patch port "absent"') == 1
    assert [row["error"] for row in switch.rows("Interface").values()] == [[]] * 5

    switch.process.stop(signal.SIGINT)
    assert not list(switch.run_dir.glob("ovs-vswitchd.*"))
    from_file = lab.daemon(imported.stdout).start()
    assert set(from_file.interfaces()) == {"br0", "p1", "p2", "late"}
    lab.check_delivery(h1, h1.probe(), [h2])


def test_outages_and_restarts_disturb_nothing(lab):
    lab.expects_panics = True
    h1, h2, h3 = lab.hosts(3)
    switch = lab.stand_in()
    switch.add_bridge("br0", "p2", "int0 -- set Interface int0 type=internal")
    switch.vsctl("add-port br0 p1", "set-fail-mode br0 secure")
    switch.run("ovs-ofctl", "add-flow", "br0", "in_port=3,actions=output:2")
    ifindex = lab.switch.link("int0")["ifindex"]

    switch.database.stop()
    wait_for(lambda: switch.daemon.metric("troupe_ovsdb_connected") == 0)
    lab.check_delivery(h1, h1.probe(), [h2])
    before = len(switch.process.log)
    switch.start_database()
    switch.vsctl("add-port br0 p3")
    assert [name for name in ("p1", "p2", "p3") if f'port "{name}"' in switch.process.log[before:]] == ["p3"]
    assert switch.vsctl("get Interface p1 link_state") == "up\n"

    switch.daemon.make_panic("ovsdb")
    wait_for(lambda: switch.daemon.metric("troupe_actor_restarts_total", actor="ovsdb") == 1)
    switch.vsctl("del-port p3")

    switch.process.stop(signal.SIGKILL)
    switch.daemon.write_config({"actors": {"kflow_installers": 1}})
    switch.start("--config", switch.daemon.config_path)
    lab.check_delivery(h1, h1.probe(), [h2])
    assert lab.switch.link("int0")["ifindex"] == ifindex
    assert len(list(switch.run_dir.glob("ovs-vswitchd.*.ctl"))) == 1

    switch.daemon.write_config({"actors": {"kflow_installers": 2}})
    switch.daemon.cli("reload")
    assert "installer-1" in switch.process.thread_names()
    switch.daemon.write_config({"bridge": [{"name": "br1"}]})
    assert "bridges come from the database" in switch.daemon.cli("reload", check=False).stderr
    lab.check_delivery(h1, h1.probe(), [h2])


@pytest.mark.userspace_only
def test_it_waits_for_the_lock_and_then_takes_over(lab):
    h1, h2 = lab.hosts(2)
    ovs = lab.ovs(lab.switch)
    ovs.add_bridge("br0", "p2")
    ovs.vsctl("add-port br0 p1")
    troupe = ovs.spawn(TROUPE, "run", "--ovsdb", "unix:db.sock")
    troupe.wait_for_log("holds the database's lock")
    assert (
        "waiting for the database"
        in lab.switch.run(TROUPE, "--run-dir", ovs.run_dir, "show", check=False).stderr
    )
    assert "Open vSwitch" in ovs.appctl("version")
    ovs.appctl("exit", "--cleanup")
    troupe.wait_for_log(r"\bready\b")
    ovs.vsctl("set Bridge br0 other_config:mac-aging-time=20")
    assert "troupe" in ovs.appctl("version")
    assert ovs.vsctl("get Interface p2 ofport", "get Interface p1 ofport").split() == ["1", "2"]
    lab.check_delivery(h1, h1.probe(), [h2])


@pytest.mark.kernel_only
def test_the_datapath_follows_the_bridges(lab):
    h1, h2 = lab.hosts(2)
    switch = lab.stand_in()
    for commands, datapath in [
        (["add-br br0", "add-port br0 p1", "add-port br0 p2"], "kernel"),
        (["set Bridge br0 datapath_type=netdev"], "userspace"),
        (["add-br br1"], "userspace"),
        (["set Bridge br0 datapath_type=system"], "kernel"),
    ]:
        switch.vsctl(*commands)
        assert switch.daemon.metric("troupe_build_info", datapath=datapath) == 1
        lab.check_delivery(h1, h1.probe(), [h2])
    assert 'Bridge "br1": runs on the userspace datapath' in switch.process.log
    assert {"br0", "br1"} <= lab.switch.devices() and "troupe" in switch.appctl("version")
