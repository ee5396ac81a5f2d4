"""OpenFlow rules and groups, as `ovs-ofctl` takes them."""

from random import Random

from differential.generated_frames import IPV4, IPV6, SOURCES, STATIONS, TRANSPORT_PORTS, VLANS
from differential.intended import intended

TABLES = 4
GROUPS = 4


class Rules:
    """No two rules have one priority, and none leads back to an earlier table or group."""

    def __init__(self, random: Random, ports: list[int], version: int) -> None:
        self.random, self.ports, self.version = random, ports, version

    def groups(self) -> list[str]:
        return [self._group(number) for number in range(1, GROUPS + 1) if self.version > 10]

    def rules(self) -> list[str]:
        random = self.random
        priorities = random.sample(range(10, 1000), random.randint(6, 24))
        made = [self._rule(random.choice([0, *range(TABLES)]), priority) for priority in priorities]
        last = [f"table={table},priority=1,actions={self._output()}" for table in range(TABLES)]
        has_action_set = any("write_actions" in rule for rule in made)
        for table, rule in enumerate(last):
            if random.random() < 0.8:
                made.append(rule)
            elif table > 0 and has_action_set and intended("miss-after-goto"):
                made.append(f"table={table},priority=1,actions=clear_actions")
        return made

    def _maybe(self, chance: float, *choices: str) -> list[str]:
        return [self.random.choice(choices)] if self.random.random() < chance else []

    def _output(self) -> str:
        reserved = ["NORMAL", "NORMAL", "NORMAL", "FLOOD", "ALL", "IN_PORT", "LOCAL", "CONTROLLER:65535"]
        return self.random.choice([*reserved, *(f"output:{port}" for port in [*self.ports, 99])])

    def _group(self, number: int) -> str:
        random = self.random
        kind = random.choice(["all", "all", "indirect", "ff"])
        buckets = []
        for _ in range(1 if kind == "indirect" else random.randint(0, 3)):
            watch = [f"watch_port:{random.choice([*self.ports, 99])}"] if kind == "ff" else []
            change = self._maybe(0.4, f"set_field:{random.choice(STATIONS)}->eth_dst")
            chained = self._maybe(0.2 * (number > 1), f"group:{number - 1}") or [self._output()]
            buckets.append("bucket=" + ",".join([*watch, "actions=" + ",".join(change + chained)]))
        return ",".join([f"group_id={number},type={kind}", *buckets])

    def _rule(self, table: int, priority: int) -> str:
        random, pick, maybe = self.random, self.random.choice, self._maybe
        tag = pick(["", "", "vlan_tci=0/0x1000", "vlan_tci=0x1000/0x1000", f"dl_vlan={pick(VLANS)}"])
        kind = pick(["", "", "ip", "ip", "tcp", "udp", "icmp", "arp", "ipv6", "tcp6"])
        match = [f"table={table},priority={priority},cookie={priority}", tag, kind]
        match += maybe(0.3, f"in_port={pick(self.ports)}")
        match += maybe(0.2, f"dl_dst={pick(STATIONS)}", "dl_dst=01:00:00:00:00:00/01:00:00:00:00:00")
        match += maybe(0.1, f"dl_src={pick(SOURCES)}", f"dl_src={SOURCES[0]}/ff:ff:ff:ff:ff:fe")
        match += maybe(0.3 * (table > 0), "reg0=1", "reg0=0/1", "metadata=1/1", "tun_id=42")
        if kind in ("ip", "tcp", "udp", "icmp"):
            match += maybe(0.4, f"nw_src={pick(IPV4)}", f"nw_dst={pick(IPV4)}", "nw_dst=10.1.0.0/22")
            match += maybe(0.15, "nw_tos=32", "nw_ecn=2", "nw_ttl=63", "ip_frag=no")
        if kind in ("ipv6", "tcp6"):
            match += maybe(0.4, f"ipv6_src={pick(IPV6)}", "ipv6_dst=2001:db8::/64")
        if kind in ("tcp", "udp", "tcp6"):
            match += maybe(0.5, f"tp_dst={pick(TRANSPORT_PORTS)}", "tp_src=80/0xfffe")
        changes = self._changes(kind)
        actions = self._retagging(tag)
        for _ in range(random.randint(0, 3)):
            actions += maybe(0.6, *changes) + maybe(0.6, self._output())
        if table + 1 < TABLES:
            actions += maybe(0.25, f"resubmit(,{random.randint(table + 1, TABLES - 1)})")
        if self.version > 10:
            actions += maybe(0.2, f"group:{random.randint(1, GROUPS)}")
            actions += maybe(0.1, "clear_actions")
            actions += maybe(0.2, f"write_actions({changes[0]},{self._output()})")
            actions += maybe(0.2, "write_metadata:1/1")
            actions += maybe(0.4 * (table + 1 < TABLES), f"goto_table:{table + 1}")
        return ",".join(filter(None, match)) + ",actions=" + (",".join(actions) or "drop")

    def _retagging(self, tag: str) -> list[str]:
        vlan = self.random.choice(VLANS)
        if tag == "vlan_tci=0/0x1000" and self.version > 10:
            return self._maybe(0.6, f"push_vlan:0x8100,set_field:{0x1000 | vlan}->vlan_vid")
        if self.version == 10:
            return self._maybe(0.3, "strip_vlan", f"mod_vlan_vid:{vlan}")
        if tag and tag != "vlan_tci=0/0x1000":
            return self._maybe(0.6, "pop_vlan", f"mod_vlan_vid:{vlan}", "mod_vlan_pcp:3")
        return []

    def _changes(self, kind: str) -> list[str]:
        pick = self.random.choice
        changes = [f"mod_dl_dst:{pick(STATIONS)}", f"mod_dl_src:{pick(SOURCES)}", "load:1->NXM_NX_REG0[0]"]
        changes += ["move:NXM_OF_ETH_SRC[0..1]->NXM_NX_REG0[0..1]"]
        if kind in ("ip", "tcp", "udp", "icmp"):
            changes += [f"mod_nw_src:{pick(IPV4)}", f"mod_nw_dst:{pick(IPV4)}", "mod_nw_tos:64", "dec_ttl"]
        if kind in ("ipv6", "tcp6"):
            changes += [f"set_field:{pick(IPV6)}->ipv6_dst", "dec_ttl"]
        if kind in ("tcp", "udp", "tcp6"):
            changes += [f"mod_tp_dst:{pick(TRANSPORT_PORTS)}", f"mod_tp_src:{pick(TRANSPORT_PORTS)}"]
        if kind == "arp":
            changes += [f"set_field:{pick(IPV4)}->arp_spa"]
        return changes
