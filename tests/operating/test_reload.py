import signal
from collections import Counter

from operating_steps import Ping

from lab import bridge, frames, port, wait_for


def test_a_reload_applies_the_difference_and_spares_the_rest(lab):
    h1, h2, h3, h4, h5 = lab.hosts(5)

    def write(*ports, handlers, installers, threads=1):
        counts = {"upcall_handlers": handlers, "kflow_installers": installers, "openflow_threads": threads}
        daemon.write_config({"actors": counts, "bridge": [bridge("br0", h1, h2, *ports)]})

    def running():
        threads = Counter(name.split("-")[0] for name in daemon.process.thread_names())
        return threads["handler"], threads["installer"]

    daemon = lab.daemon()
    write(h3, handlers=1, installers=1)
    daemon.start()
    daemon.cli("add-port", "br0", h5.port, "tag=6")
    with Ping(h1, h2) as ping:
        write(port(h4, tag=6), handlers=3, installers=2, threads=2)
        daemon.process.signal(signal.SIGHUP)
        daemon.wait_for_log("reloaded the configuration")
        assert running() == (3, 2)
        assert "openflow-1" in daemon.process.thread_names()
        frame = h4.probe()
        tagged = frames.tagged(frame, 6)
        lab.check_delivery(h4, frame, {h1: tagged, h2: tagged, h5: frame})
        ping.run_for(50)

        write(h3, handlers=2, installers=1)
        daemon.cli("reload")
        wait_for(lambda: running() == (2, 1), "the surplus threads to end")
        lab.check_delivery(h1, h1.probe(), [h2, h3])
        ping.run_for(50)
        ping.assert_none_lost()
    # The remaining installer took over the other's flows.
    daemon.ofctl("add-flow", "priority=9,in_port=1,actions=drop")
    assert not h1.ping(h2, timeout=0.2)


def test_a_refused_reload_changes_nothing_and_says_why(lab):
    h1, h2 = lab.hosts(2)
    daemon = lab.br0(h1, h2)
    with lab.switch.socket() as taken:
        taken.bind(("127.0.0.1", 9500))
        taken.listen()
        for config, complaint in [
            ({"bridge": [bridge("br0", port(h1, tga=3))]}, "tga"),
            ({"bridge": [bridge("br0", h1)], "metrics": {"listen": "127.0.0.1:9500"}}, "127.0.0.1:9500"),
        ]:
            daemon.write_config(config)
            refused = daemon.cli("reload", check=False)
            assert refused.returncode != 0
            assert complaint in refused.stderr
            daemon.wait_for_log(f"nothing changed.*{complaint}")
            lab.check_delivery(h1, h1.probe(), [h2])
            assert daemon.metric("troupe_actor_restarts_total") == 0
