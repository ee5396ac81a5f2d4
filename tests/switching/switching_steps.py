"""Steps that the switching scenarios share."""

from lab import Daemon, Host, Lab, frames, wait_for


def introduce(lab: Lab, daemon: Daemon, *hosts: Host) -> None:
    """Has the switch learn new hosts. A frame to one's own address is flooded at most once."""
    learned = daemon.metric("troupe_mac_events_total", event="learned") + len(hosts)
    for host in hosts:
        host.send(frames.ethernet(host.mac, host.mac, frames.EXPERIMENTAL, bytes(46)))
    wait_for(lambda: daemon.metric("troupe_mac_events_total", event="learned") >= learned, "learning")
    lab.drain_probes()


def until_cached(daemon: Daemon, sender: Host, frame: bytes, *receivers: Host) -> None:
    """Sends a frame until the datapath forwards it unaided. Nothing else may be sending."""
    hits = daemon.metric("troupe_datapath_hits_total")

    def is_hit() -> bool:
        sender.send(frame)
        for receiver in receivers:
            receiver.expect(lambda copy: frames.untagged(copy) == frames.untagged(frame))
        return daemon.metric("troupe_datapath_hits_total") > hits

    wait_for(is_hit, "a cached flow")


def relay(sender: Host, receiver: Host, stream: list[bytes]) -> None:
    """Delivers every frame, in windows that no queue on the way can overflow."""
    for start in range(0, len(stream), 50):
        window = stream[start : start + 50]
        sender.send(*window)
        receiver.expect(set(window).__contains__, len(window))
