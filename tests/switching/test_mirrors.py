from lab import bridge, frames, port, wait_for


def test_mirrors_copy_each_selected_frame_once(lab):
    h1, h2, h3, h4, watcher, trunk = lab.hosts(6)
    ports = port(h1, tag=10), port(h2, tag=10), port(h3, tag=20), port(h4, tag=20), watcher
    daemon = lab.br0(*ports, port(trunk, trunks=[99]))
    for sender, receiver in (h1, h2), (h2, h1), (h3, h4), (h4, h3):
        frame = sender.probe()
        lab.check_delivery(
            sender, frame, {receiver: frame, watcher: frames.tagged(frame, 10 if sender in (h1, h2) else 20)}
        )
    wait_for(lambda: len(daemon.fdb()) == 4)

    def mirror(**keys):
        whole = bridge("br0", *ports, port(trunk, trunks=[99]), mirror=[{"name": "m", **keys}])
        daemon.write_config({"bridge": [whole]})
        daemon.cli("reload")

    def check(sender, receiver, copy_to=None, vlan=None):
        # Often enough that the last come from a cached flow.
        for _ in range(4):
            frame = sender.probe(receiver)
            copies = {copy_to: frames.tagged(frame, vlan)} if copy_to else {}
            lab.check_delivery(sender, frame, {receiver: frame, **copies})

    check(h1, h2)
    mirror(select_src_port=["p1"], select_dst_port=["p2", "p4"], output_port=watcher.port)
    check(h1, h2, watcher, 10)
    check(h2, h1)
    check(h3, h4, watcher, 20)
    assert daemon.metric("troupe_mirror_packets_total", mirror="m") == 8

    # The output port is reserved: nothing is flooded to it or taken from it.
    lab.check_delivery(h4, h4.probe(), [h3])
    lab.check_delivery(watcher, watcher.probe(vlan=10), [])
    wait_for(lambda: daemon.drops("mirror_output") == 1)

    # A frame that the rules drop is still copied, and still counts as dropped.
    daemon.ofctl("add-flow", "priority=9,in_port=p1,actions=drop")
    frame = h1.probe(h2)
    lab.check_delivery(h1, frame, {watcher: frames.tagged(frame, 10)})
    wait_for(lambda: daemon.drops("rule") == 1)
    daemon.ofctl("del-flows", "in_port=p1")

    ports = *ports[:4], port(watcher, trunks=[7])
    mirror(select_vlan=[20], output_vlan=99)
    check(h3, h4, trunk, 99)
    check(h1, h2)
