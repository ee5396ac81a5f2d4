//! The host's network devices, as the link monitor publishes them.

use std::collections::BTreeSet;
use std::net::IpAddr;

use foldhash::HashSet;
use imbl::OrdMap;
use troupe_views::Link;

use crate::netlink::{Dump, Report};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Links {
    by_index: OrdMap<u32, HostDevice>,
    by_name: OrdMap<String, u32>,
    insertions: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct HostDevice {
    pub name: String,
    pub link: Link,
    /// The bridge, bond or kernel datapath that has its frames.
    pub master: Option<u32>,
    /// Only if a program set the flag. Packet sockets and the kernel's switches do not.
    pub is_promiscuous: bool,
    /// Other than IPv6's link-local ones.
    pub addresses: BTreeSet<IpAddr>,
    /// Tells a device from one that had its index before, and from itself before it left the
    /// namespace and came back.
    pub arrival: u64,
}

impl Links {
    pub fn get(&self, ifindex: u32) -> Option<&HostDevice> {
        self.by_index.get(&ifindex)
    }

    pub fn all(&self) -> impl Iterator<Item = &HostDevice> {
        self.by_index.values()
    }

    pub fn named(&self, name: &str) -> Option<Link> {
        self.by_index(*self.by_name.get(name)?)
    }

    pub fn name_of(&self, ifindex: u32) -> Option<&str> {
        self.get(ifindex).map(|device| device.name.as_str())
    }

    pub fn arrival_of(&self, ifindex: u32) -> Option<u64> {
        self.get(ifindex).map(|device| device.arrival)
    }

    /// What an interrupted dump lacks may still be there, and so stays.
    pub fn resync(&mut self, Dump { reports, is_interrupted }: Dump) {
        let (mut devices, mut addresses) = (HashSet::default(), HashSet::default());
        for report in &reports {
            match report {
                Report::Device(device) => _ = devices.insert(device.link.ifindex),
                Report::Address(ifindex, address) => _ = addresses.insert((*ifindex, *address)),
                Report::DeviceGone(_) | Report::AddressGone(..) => {}
            }
        }
        let mut gone = Vec::new();
        for (&ifindex, device) in self.by_index.iter().filter(|_| !is_interrupted) {
            gone.extend((!devices.contains(&ifindex)).then_some(Report::DeviceGone(ifindex)));
            let lost = device.addresses.iter().filter(|&&it| !addresses.contains(&(ifindex, it)));
            gone.extend(lost.map(|&address| Report::AddressGone(ifindex, address)));
        }
        gone.into_iter().chain(reports).for_each(|report| _ = self.apply(report));
    }

    /// Returns whether it was news. Most events are about what is not kept here.
    pub fn apply(&mut self, report: Report) -> bool {
        match report {
            Report::Device(device) => self.insert(device),
            Report::DeviceGone(ifindex) => self.remove(ifindex).is_some(),
            Report::Address(ifindex, address) => {
                self.by_index.get_mut(&ifindex).is_some_and(|it| it.addresses.insert(address))
            }
            Report::AddressGone(ifindex, address) => {
                self.by_index.get_mut(&ifindex).is_some_and(|it| it.addresses.remove(&address))
            }
        }
    }

    pub fn by_index(&self, ifindex: u32) -> Option<Link> {
        self.get(ifindex).map(|device| device.link)
    }

    fn insert(&mut self, mut device: HostDevice) -> bool {
        let (ifindex, serial) = (device.link.ifindex, self.insertions + 1);
        let before = self.get(ifindex);
        device.arrival = before.map_or(serial, |before| before.arrival);
        device.addresses = before.map(|before| before.addresses.clone()).unwrap_or_default();
        if device.link.is_up() {
            let ongoing = before.map(|before| before.link).filter(Link::is_up);
            device.link.up_period = ongoing.map_or(serial, |before| before.up_period);
        }
        if before == Some(&device) {
            return false;
        }
        self.insertions = serial;
        self.remove(ifindex);
        if let Some(namesake) = self.by_name.insert(device.name.clone(), ifindex) {
            self.by_index.remove(&namesake);
        }
        self.by_index.insert(ifindex, device);
        true
    }

    fn remove(&mut self, ifindex: u32) -> Option<u32> {
        self.by_name.remove(&self.by_index.remove(&ifindex)?.name)
    }
}

#[cfg(test)]
pub fn report(name: &str, link: Link) -> Report {
    Report::Device(HostDevice { name: name.into(), link, ..HostDevice::default() })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn whole(reports: impl IntoIterator<Item = Report>) -> Dump {
        Dump { reports: reports.into_iter().collect(), is_interrupted: false }
    }

    #[test]
    fn a_name_and_an_index_each_belong_to_one_device() {
        let (mut links, link) = (Links::default(), |ifindex| Link { ifindex, ..Link::default() });
        links.apply(report("a", link(1)));
        links.apply(report("b", link(1)));
        assert_eq!((links.named("a"), links.name_of(1)), (None, Some("b")));
        links.apply(report("b", link(2)));
        links.apply(Report::DeviceGone(1));
        assert_eq!((links.named("b"), links.by_index(1)), (Some(link(2)), None));
    }

    #[test]
    fn a_device_that_left_and_came_back_is_a_new_arrival() {
        let (mut links, link) = (Links::default(), Link { ifindex: 1, ..Link::default() });
        links.apply(report("a", link));
        let first = links.arrival_of(1);
        links.resync(whole([report("renamed", link)]));
        links.resync(Dump { reports: Vec::new(), is_interrupted: true });
        assert_eq!(links.arrival_of(1), first);
        links.resync(whole([]));
        links.apply(report("a", link));
        assert!(links.arrival_of(1) > first);
    }

    #[test]
    fn a_spell_lasts_until_the_device_goes_down_or_away() {
        let up = Link { ifindex: 1, admin_up: true, carrier: true, ..Link::default() };
        let mut links = Links::default();
        let mut spell_after = |steps: &[Option<Link>]| {
            for step in steps {
                links.resync(whole(step.map(|link| report("a", link))));
            }
            links.by_index(1).unwrap().up_period
        };
        let first = spell_after(&[Some(up)]);
        assert_eq!(spell_after(&[Some(Link { mtu: 9000, ..up })]), first);
        let second = spell_after(&[Some(Link { carrier: false, ..up }), Some(up)]);
        assert!(first < second && second < spell_after(&[None, Some(up)]));
        assert!(
            !links.apply(report("a", up)) && links.apply(report("a", Link { mtu: 9000, ..up }))
        );
    }
}
