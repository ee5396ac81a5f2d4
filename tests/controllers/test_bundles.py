"""Bundles' packet-outs. The differential tests compare the replies with Open vSwitch's."""

from lab import port


def test_a_packet_out_meets_the_tables_as_they_are_at_its_place(lab):
    hosts = h1, h2, h3 = lab.hosts(3)
    daemon = lab.br0(*(port(host, ofport=n) for n, host in enumerate(hosts, 1)), fail_mode="secure")
    first, second, third = (h1.probe() for _ in range(3))

    def commit(*lines, **options):
        return daemon.ofctl("bundle", "-", input="\n".join(lines), version=14, **options)

    def packet_out(frame, actions="table"):
        return f"packet-out in_port=1 packet={frame.hex()} actions={actions}"

    commit("flow add actions=output:2", packet_out(first), "flow add actions=output:3", packet_out(second))
    h2.expect(first)
    h3.expect(second)

    late_group = "group add group_id=7,type=all,bucket=output:2"
    commit(
        "flow delete", packet_out(third, "output:2"), packet_out(third, "group:7"), late_group, check=False
    )
    assert "output:3" in daemon.ofctl("dump-flows")
    assert "group_id" not in daemon.ofctl("dump-groups")
    lab.check_delivery(h1, h1.probe(), [h3])
