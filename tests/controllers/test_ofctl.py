"""The real ovs-ofctl, in every version."""

import re
import stat

import pytest

from lab import bridge, port, require, wait_for

every_version = pytest.mark.parametrize("version", [10, 13, 14])
on_one_datapath = pytest.mark.userspace_only

# As ovs-ofctl prints them.
PLAIN_RULES = [
    "priority=1,in_port=1 actions=output:2",
    "priority=2,dl_vlan=5,dl_vlan_pcp=3,dl_src=02:00:00:00:00:01 actions=ALL,IN_PORT,LOCAL",
    "priority=3,tcp,nw_src=10.0.0.0/8,nw_dst=10.1.2.3,nw_tos=16,tp_src=1,tp_dst=80 actions=CONTROLLER:99",
    "priority=4,arp,arp_spa=10.0.0.1,arp_op=2 actions=NORMAL",
    "priority=5,icmp,icmp_type=8,icmp_code=0 actions=FLOOD",
    "cookie=0x17, idle_timeout=600, hard_timeout=700, priority=6,udp6,tp_dst=53 actions=drop",
]
NICIRA_RULES = [
    "table=1, priority=7,reg0=0x1/0xff,reg15=0x2,metadata=0x5 actions=resubmit(,9),resubmit:2,resubmit(1,3)",
    "table=2, priority=8,tun_id=0x7,tun_src=1.1.1.1,tun_dst=2.2.0.0/16 actions=load:0x5->NXM_NX_REG1[4..11],"
    "move:NXM_OF_ETH_SRC[]->NXM_OF_ETH_DST[],output:NXM_NX_REG1[0..15]",
    "table=3, priority=9,tcp,nw_ecn=1,nw_ttl=9,tp_dst=0x1000/0xf000,tcp_flags=+syn-ack actions=dec_ttl,exit",
    "table=4, priority=10,icmp6,ipv6_src=2001:db8::/32,icmp_type=135,nd_target=::1,nd_sll=02:00:00:00:00:09 "
    "actions=note:01.02.03.04.05.06",
    "table=5, priority=11,ip,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,nw_frag=later "
    "actions=load:0->NXM_OF_IN_PORT[]",
    "table=253, priority=12,mpls,mpls_label=7,mpls_tc=1,mpls_bos=1 actions=dec_mpls_ttl,pop_mpls:0x0800",
]


@pytest.fixture(scope="module")
def shared(module_lab):
    require("ovs-ofctl")
    hosts = module_lab.hosts(2)
    ports = [port(host, ofport=number) for number, host in enumerate(hosts, 1)]
    return module_lab.troupe(
        bridge("br0", *ports, fail_mode="secure", datapath_id="00000000000000ab")
    ), *hosts


@pytest.fixture
def daemon(shared):
    shared[0].ofctl("del-flows")
    return shared[0]


def add(daemon, rules, *options, version, **keys):
    return daemon.ofctl("add-flows", "-", *options, input="\n".join(rules) + "\n", version=version, **keys)


def dump(daemon, *options, version):
    lines = daemon.ofctl("dump-flows", "--no-stats", *options, version=version).splitlines()
    return sorted(line.strip().replace("reset_counts ", "") for line in lines)


@on_one_datapath
@every_version
def test_rules_of_one_version_are_dumped_in_all(daemon, version):
    add(daemon, PLAIN_RULES, version=version)
    assert dump(daemon, "--flow-format=OpenFlow10", version=10) == sorted(PLAIN_RULES)
    add(daemon, NICIRA_RULES, version=version)
    for reader in 10, 13, 14:
        assert dump(daemon, version=reader) == sorted(PLAIN_RULES + NICIRA_RULES)
    assert dump(daemon, "cookie=0x7/0xf", version=version) == PLAIN_RULES[-1:]
    assert dump(daemon, "out_port=2", version=version) == PLAIN_RULES[:1]
    assert "flow_count=1\n" in daemon.ofctl("dump-aggregate", "table=4", version=version)

    daemon.ofctl("mod-flows", "table=0,in_port=1,actions=LOCAL", version=version)
    daemon.ofctl("del-flows", "tcp", version=version)
    assert dump(daemon, "in_port=1", version=version) == ["priority=1,in_port=1 actions=LOCAL"]
    assert len(dump(daemon, version=version)) == len(PLAIN_RULES + NICIRA_RULES) - 2
    # In OpenFlow 1.0, this command of ovs-ofctl cannot name tables.
    wanted = PLAIN_RULES[:3] + (NICIRA_RULES[1:] if version > 10 else [])
    daemon.ofctl("replace-flows", "-", input="\n".join(wanted), version=version)
    assert dump(daemon, version=version) == sorted(wanted)


@on_one_datapath
def test_actions_are_shown_as_the_nearest_of_the_other_version(daemon):
    old = "udp actions=mod_vlan_vid:7,mod_nw_tos:32,mod_tp_dst:9,set_tunnel:0x9,strip_vlan"
    new = "table=1, ip actions=set_field:1.2.3.4->ip_dst,write_metadata:0x1/0xff,goto_table:2"
    add(daemon, [old], version=10)
    add(daemon, [new], version=13)
    assert dump(daemon, version=10) == [
        "table=1, ip actions=mod_nw_dst:1.2.3.4,set_field:0x1/0xff->metadata,resubmit(,2)",
        old,
    ]
    assert dump(daemon, version=13) == [
        new,
        "udp actions=push_vlan:0x8100,set_field:4103->vlan_vid,set_field:8->ip_dscp,set_field:9->udp_dst,"
        "set_field:0x9->tun_id,pop_vlan",
    ]


@on_one_datapath
@every_version
def test_the_switch_describes_itself(shared, version):
    daemon = shared[0]
    shown = daemon.ofctl("show", version=version)
    assert "dpid:00000000000000ab" in shown and "n_tables:254, n_buffers:0" in shown
    assert len(re.findall(r"current: +10GB-FD COPPER\n +speed: 10000 Mbps now", shown)) == 2, shown
    assert re.findall(r"^ (\w+)\((\w+)\): addr", shown, re.MULTILINE) == [
        ("1", "p1"),
        ("2", "p2"),
        ("LOCAL", "br0"),
    ]
    expected = {
        "dump-desc": "DP Description: br0",
        "dump-tables": "253",
        "dump-ports": "3 ports",
        "dump-ports-desc": "2(p2)",
        "queue-stats": "0 queues",
        "get-frags": "normal",
    }
    if version > 10:
        expected |= {
            "dump-table-features": "next tables: 1-253",
            "dump-group-features": "Types:  0xf",
            "meter-features": "drop dscp_remark",
        }
    if version == 14:
        expected["dump-table-desc"] = "table 253"
    for command, text in expected.items():
        output = daemon.ofctl(command, version=version)
        assert text in output and "***" not in output and "error" not in output.lower(), output[:3000]
    assert stat.S_IMODE((daemon.run_dir / "br0.mgmt").stat().st_mode) == 0o600


@on_one_datapath
@pytest.mark.parametrize("version", [13, 14])
def test_groups_meters_and_bundles(daemon, version):
    group = "group_id=7,type=select,bucket=weight:3,actions=output:1,bucket=actions=output:2"
    daemon.ofctl("add-group", group, version=version)
    daemon.ofctl("add-meter", "meter=4,pktps,burst,stats,band=type=drop,rate=9,burst_size=5", version=version)
    rules = ["ip actions=meter:4,group:7", "arp actions=clear_actions,write_actions(output:1)"]
    with pytest.raises(AssertionError, match="OFPBAC_BAD_OUT_GROUP"):
        add(daemon, [*rules, "ipv6 actions=group:8"], "--bundle", version=version)
    with pytest.raises(AssertionError, match="OFPBAC_BAD_(VENDOR|EXPERIMENTER)_?TYPE|BAD_EXP_TYPE"):
        add(daemon, [*rules, "ipv6 actions=ct(commit)"], "--bundle", version=version)
    assert dump(daemon, version=version) == []
    add(daemon, rules, "--bundle", version=version)
    assert dump(daemon, version=version) == sorted(rules)

    assert group in daemon.ofctl("dump-groups", version=version)
    assert "ref_count=1" in daemon.ofctl("dump-group-stats", version=version)
    assert "type=drop rate=9 burst_size=5" in daemon.ofctl("dump-meters", version=version)
    assert "flow_count:1" in daemon.ofctl("meter-stats", version=version)
    daemon.ofctl("del-groups", version=version)
    daemon.ofctl("del-meters", version=version)
    assert dump(daemon, version=version) == rules[1:]


@every_version
def test_frames_counters_and_the_monitor(module_lab, shared, daemon, version):
    _, h1, h2 = shared
    control = module_lab.folder / f"monitor{version}.ctl"
    words = "ovs-ofctl", f"-OOpenFlow{version}", f"--unixctl={control}", "monitor", daemon.mgmt(), 65535
    monitor = module_lab.spawn(*words, env={"OVS_RUNDIR": str(module_lab.folder)})
    wait_for(control.exists, "the monitor")
    add(daemon, ["send_flow_rem,in_port=p1,actions=p2,controller"], version=version)
    frame = h1.probe(h2)
    module_lab.check_delivery(h1, frame, [h2])
    monitor.wait_for_log(r"PACKET_IN.*total_len=60 in_port=1 \(via action\)")

    daemon.ofctl("packet-out", f"in_port=1,packet={frame.hex()},actions=table", version=version)
    h2.expect(frame)
    daemon.ofctl("mod-port", "p2", "no-forward", version=version)
    monitor.wait_for_log(r"PORT_STATUS.*MOD: 2\(p2\).*\n\s+config:\s+NO_FWD")
    module_lab.check_delivery(h1, frame, [])
    daemon.ofctl("mod-port", "p2", "forward", version=version)
    daemon.ofctl("del-flows", version=version)
    monitor.wait_for_log(r"FLOW_REMOVED.*in_port=1 reason=delete.* pkts3 bytes180")
    monitor.close()
    sent = re.search(r"tx pkts=(\d+), bytes=(\d+)", daemon.ofctl("dump-ports", 2, version=version))
    assert int(sent[1]) >= 2 and int(sent[2]) == 60 * int(sent[1])
