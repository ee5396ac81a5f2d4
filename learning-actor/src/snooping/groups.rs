//! The rules of snooping: who joins an audience, and when they are forgotten.

use std::collections::BTreeSet;
use std::time::Duration;

use foldhash::HashMap;
use troupe_config::SnoopingSettings;
use troupe_packet::membership::{Message, Record};
use troupe_views::{MembershipKey, MulticastTables, QUERIERS, Topology, is_snooped};
use troupe_vocabulary::ids::{BridgeId, PortId};
use troupe_vocabulary::time::Time;

/// After a leave, a router asks twice, a second apart, whether others still listen.
const LAST_LISTENER_WAIT: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Groups {
    pub view: MulticastTables,
    deadlines: BTreeSet<(Time, MembershipKey, PortId)>,
    group_counts: HashMap<BridgeId, usize>,
    /// The audiences that have gained or lost a port since this was last taken.
    pub changed: Vec<MembershipKey>,
    /// Joins that a full table has refused since this was last taken.
    pub refused: u64,
}

/// `None` unless the port is on a bridge that snoops, is up, and carries the VLAN.
fn settings_for(
    topology: &Topology,
    port: PortId,
    vlan: u16,
) -> Option<(BridgeId, &SnoopingSettings)> {
    let port =
        topology.ports.get(&port).filter(|it| it.vlan.carries(vlan) && topology.is_port_up(it))?;
    Some((port.bridge, topology.bridges.get(&port.bridge)?.settings.features.snooping.as_ref()?))
}

impl Groups {
    pub fn from_view(view: &MulticastTables) -> Self {
        let mut groups = Self::default();
        for (&audience, ports) in &view.audiences {
            ports.iter().for_each(|(&port, &until)| groups.keep(audience, port, until));
        }
        groups
    }

    pub fn hear(
        &mut self,
        topology: &Topology,
        port: PortId,
        vlan: u16,
        message: &Message,
        now: Time,
    ) {
        let Some((bridge, settings)) = settings_for(topology, port, vlan) else { return };
        let (routers, until) =
            (MembershipKey { bridge, vlan, group: None }, now + settings.aging_time);
        let records = match message {
            Message::Query { is_from_router: true } => return self.keep(routers, port, until),
            Message::Query { .. } => {
                return self.keep(MembershipKey { group: QUERIERS, ..routers }, port, until);
            }
            Message::Report(records) => records,
            Message::Other => return,
        };
        for &record in records {
            let (Record::Join(group) | Record::Leave(group)) = record;
            let audience = MembershipKey { group: Some(group), ..routers };
            let listeners = self.view.audiences.get(&audience);
            let has_room = listeners.is_some() || self.group_count(bridge) < settings.table_size;
            match (record, listeners.and_then(|ports| ports.get(&port)).copied()) {
                _ if !is_snooped(group) => {}
                (Record::Join(_), _) if has_room => self.keep(audience, port, until),
                (Record::Join(_), _) => self.refused += 1,
                (Record::Leave(_), Some(until)) if self.view.audiences.contains_key(&routers) => {
                    self.keep(audience, port, until.min(now + LAST_LISTENER_WAIT));
                }
                (Record::Leave(_), _) => self.forget(audience, port),
            }
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.deadlines.first().map(|&(until, ..)| until)
    }

    pub fn age(&mut self, now: Time) {
        while let Some(&(_, audience, port)) = self.deadlines.first().filter(|first| first.0 <= now)
        {
            self.forget(audience, port);
        }
    }

    /// Forgets what the topology contradicts, and applies lower limits.
    pub fn follow(&mut self, topology: &Topology, now: Time) {
        for (until, audience, port) in Vec::from_iter(self.deadlines.iter().copied()) {
            let groups = if audience.is_group() { self.group_count(audience.bridge) } else { 0 };
            match settings_for(topology, port, audience.vlan) {
                Some((_, settings)) if groups <= settings.table_size => {
                    self.keep(audience, port, until.min(now + settings.aging_time));
                }
                _ => self.forget(audience, port),
            }
        }
        self.group_counts.retain(|_, count| *count > 0);
    }

    pub fn flush(&mut self, bridge: BridgeId) {
        let entries = self.deadlines.iter().filter(|(_, audience, _)| audience.bridge == bridge);
        for (_, audience, port) in Vec::from_iter(entries.copied()) {
            self.forget(audience, port);
        }
    }

    fn group_count(&self, bridge: BridgeId) -> usize {
        self.group_counts.get(&bridge).copied().unwrap_or(0)
    }

    fn keep(&mut self, audience: MembershipKey, port: PortId, until: Time) {
        let ports = self.view.audiences.entry(audience).or_default();
        if ports.is_empty() && audience.is_group() {
            *self.group_counts.entry(audience.bridge).or_default() += 1;
        }
        match ports.insert(port, until) {
            Some(earlier) => _ = self.deadlines.remove(&(earlier, audience, port)),
            None => self.changed.push(audience),
        }
        self.deadlines.insert((until, audience, port));
    }

    fn forget(&mut self, audience: MembershipKey, port: PortId) {
        let Some(ports) = self.view.audiences.get_mut(&audience) else { return };
        let Some(until) = ports.remove(&port) else { return };
        if ports.is_empty() {
            self.view.audiences.remove(&audience);
            if audience.is_group() {
                self.group_counts.entry(audience.bridge).and_modify(|count| *count -= 1);
            }
        }
        self.deadlines.remove(&(until, audience, port));
        self.changed.push(audience);
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use troupe_config::BridgeSettings;

    use super::*;

    fn snooping(ports: u32, table_size: usize) -> Topology {
        let mut settings = BridgeSettings::default();
        settings.features.snooping = Some(SnoopingSettings { table_size, ..Default::default() });
        troupe_fixtures::topology(ports, settings)
    }

    fn at(seconds: u64) -> Time {
        Time(0) + Duration::from_secs(seconds)
    }

    fn report(record: fn(IpAddr) -> Record, group: u8) -> Message {
        Message::Report(vec![record([239, 0, 0, group].into())])
    }

    fn listeners(groups: &Groups, group: u8) -> Vec<u32> {
        let audience =
            MembershipKey { bridge: BridgeId(1), vlan: 0, group: Some([239, 0, 0, group].into()) };
        groups.view.audiences.get(&audience).into_iter().flatten().map(|(port, _)| port.0).collect()
    }

    #[test]
    fn a_leave_waits_for_other_listeners_only_where_a_router_will_ask_them() {
        let (topology, mut groups) = (snooping(3, 8), Groups::default());
        let mut hear =
            |port, message, seconds| groups.hear(&topology, PortId(port), 0, &message, at(seconds));
        [1, 2, 3].into_iter().for_each(|port| hear(port, report(Record::Join, 1), 0));
        hear(1, report(Record::Leave, 1), 1);
        hear(1, Message::Query { is_from_router: true }, 1);
        hear(2, report(Record::Leave, 1), 2);
        hear(3, report(Record::Leave, 1), 2);
        hear(3, report(Record::Join, 1), 3);
        assert_eq!((listeners(&groups, 1), groups.deadline()), (vec![2, 3], Some(at(5))));
        groups.age(at(302));
        assert_eq!(listeners(&groups, 1), [3]);
        groups.age(at(303));
        assert!(groups.view.audiences.is_empty() && groups.deadline().is_none());
    }

    #[test]
    fn a_full_table_refuses_new_groups_and_a_successor_knows_that_it_is_full() {
        let (topology, mut groups) = (snooping(3, 2), Groups::default());
        (1..=2).for_each(|group| {
            groups.hear(&topology, PortId(3), 0, &report(Record::Join, group), at(0))
        });
        let mut groups = Groups::from_view(&groups.view);
        (2..=3).for_each(|group| {
            groups.hear(&topology, PortId(1), 0, &report(Record::Join, group), at(1))
        });
        assert_eq!(
            (listeners(&groups, 2), listeners(&groups, 3), groups.refused),
            (vec![1, 3], vec![], 1)
        );

        groups.follow(&snooping(2, 2), at(2));
        groups.hear(&topology, PortId(1), 0, &report(Record::Join, 3), at(2));
        assert_eq!([1, 2, 3].map(|group| listeners(&groups, group)), [vec![], vec![1], vec![1]]);
    }
}
