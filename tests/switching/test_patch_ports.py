from lab import bridge, frames, port, tcp_transfer, wait_for


def patch(name, peer, **keys):
    return port(name, type="patch", peer=peer, **keys)


def test_a_frame_crosses_bridges_in_one_cached_flow(lab):
    h1, h2, h3, h4 = lab.hosts(4)
    daemon = lab.troupe(
        bridge("br0", port(h1, tag=10), h4, patch("to1", "to0")),
        bridge("br1", port(h2, tag=10), port(h3, tag=20), patch("to0", "to1")),
    )
    tcp_transfer(h1, h2)
    frame = h1.probe()
    lab.check_delivery(h1, frame, {h2: frame, h4: frames.tagged(frame, 10)})
    assert daemon.fdb("br1")[h1.mac, 10] == "to0"
    wait_for(lambda: "p2" in [flow["actions"].split(",")[-1] for flow in daemon.flows()])
    assert daemon.metric("troupe_interface_transmit_packets_total", interface="to1") > 0

    # What the far bridge does to its copy stays there, and its rules reach the cached flow.
    daemon.ofctl("add-flow", "priority=9,actions=output:to1,output:p4")
    daemon.ofctl("add-flow", f"priority=9,actions=mod_dl_src:{h3.mac},output:p2", bridge="br1")
    for _ in range(4):
        frame = h1.probe(h2)
        rewritten = frame[:6] + bytes.fromhex(h3.mac.replace(":", "")) + frame[12:]
        lab.check_delivery(h1, frame, {h2: rewritten, h4: frame})

    daemon.cli("del-port", "to0")
    lab.check_delivery(h1, h1.probe(h2), [h4])
    assert daemon.drops("patch_loop") == 0


def test_a_patch_loop_is_cut_and_reported(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.troupe(
        bridge("br0", h1, patch("a0", "a1"), patch("b0", "b1"), fail_mode="secure"),
        bridge("br1", h2, patch("a1", "a0"), patch("b1", "b0"), fail_mode="secure"),
    )
    daemon.ofctl("add-flow", "actions=output:a0")
    daemon.ofctl("add-flow", "actions=output:p2,output:b1", bridge="br1")
    for _ in range(5):
        lab.check_delivery(h1, h1.probe(h2), [h2])
    daemon.wait_for_log('patch port "a0" closes a loop')
    wait_for(lambda: daemon.drops("patch_loop") == 5)
    assert daemon.log.count("closes a loop") == 1
    assert "closes a loop" in daemon.appctl("ofproto/trace", "br0", "in_port=p1")
