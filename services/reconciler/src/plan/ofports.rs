//! OpenFlow port numbers. Rules name them, so a number should keep meaning one interface.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use troupe_config::Config;
use troupe_views::{Bridge, Topology};

use super::wanted::WantedPort;
use super::{Draft, gaps};

/// OpenFlow 1.0 reserves the numbers above.
const MAX_OFPORT: u32 = 0xfeff;
/// As in Open vSwitch, those above are left for whoever wants to choose.
const MAX_AUTOMATIC: u32 = 0x7fff;

impl Draft<'_> {
    /// Configured numbers first, then those that interfaces have or had, then new ones.
    pub(super) fn number<'n>(
        &self,
        ports: &[WantedPort<'n>],
        rest: &mut Bridge,
        old: Option<&Arc<Bridge>>,
    ) -> HashMap<&'n str, u32> {
        let ifaces = || ports.iter().flat_map(|port| &port.members);
        let earlier = |name: &str| self.past.earlier.ofports.get(name).copied();
        let had = |name: &str| match self.old_ifaces.get(name) {
            Some(iface) => old.is_some_and(|old| old.id == iface.bridge).then_some(iface.ofport),
            None => earlier(name),
        };
        let configured = ifaces().filter_map(|iface| Some((iface.name, iface.ofport?)));
        let kept = ifaces().filter_map(|iface| Some((iface.name, had(iface.name)?)));
        let (mut numbers, mut taken) = (HashMap::default(), BTreeSet::new());
        for (name, number) in configured.chain(kept.filter(|(_, n)| (1..=MAX_OFPORT).contains(n))) {
            let is_open = !numbers.contains_key(name) && !rest.ofports.contains_key(&number);
            if is_open && taken.insert(number) {
                numbers.insert(name, number);
            }
        }

        // It is not known which numbers an earlier run retired, so any of its gaps may be one.
        let inherited = ifaces().filter(|it| it.ofport.is_none()).filter_map(|it| earlier(it.name));
        let leaving = (self.old_ifaces.values().filter(|iface| iface.bridge == rest.id))
            .map(|iface| iface.ofport)
            .filter(|number| !taken.contains(number));
        let retired = inherited.chain(leaving).filter(|&number| number <= MAX_AUTOMATIC);
        let retired = retired.fold(rest.retired_ofport, u32::max);
        rest.retired_ofport = retired;

        let above = |last: u32| {
            let in_use = old.into_iter().flat_map(move |old| old.ofports.range(last + 1..));
            gaps(last + 1, in_use.map(|(number, _)| *number))
        };
        let rising = above(retired).take_while(|&number| number <= MAX_AUTOMATIC);
        let mut free = (rising.chain(above(0).take_while(|&number| number <= retired)))
            .filter(|number| !taken.contains(number));
        for iface in ifaces() {
            if !numbers.contains_key(iface.name)
                && let Some(number) = free.next()
            {
                numbers.insert(iface.name, number);
                if number <= retired {
                    rest.retired_ofport = number;
                }
            }
        }
        numbers
    }
}

/// Fails if a port asks for the number that another interface has in `topology`.
pub fn refuse_renumbering(config: &Config, topology: &Topology) -> Result<(), String> {
    for bridge in &config.bridges {
        let Some(planned) = topology.bridge_named(&bridge.name) else { continue };
        let members = bridge.bonds.iter().flat_map(|bond| &bond.member_settings);
        let ports = bridge.ports.iter().map(|port| (&port.name, port.ofport));
        for (name, ofport) in ports.chain(members.map(|member| (&member.name, member.ofport))) {
            let Some(ofport) = ofport else { continue };
            let holder =
                planned.ofports.get(&u32::from(ofport)).and_then(|id| topology.ifaces.get(id));
            if let Some(holder) = holder.filter(|holder| holder.name != *name) {
                return Err(format!(
                    "port {name:?}: ofport: port {:?} already has {ofport}",
                    holder.name
                ));
            }
        }
    }
    Ok(())
}
