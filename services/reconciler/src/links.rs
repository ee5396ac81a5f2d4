//! The host's network devices, as the link monitor publishes them.

use imbl::OrdMap;
use troupe_messages::view::Link;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Links {
    by_index: OrdMap<u32, HostDevice>,
    by_name: OrdMap<String, u32>,
    insertions: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct HostDevice {
    pub name: String,
    pub link: Link,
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

    pub fn replace_all(&mut self, devices: Vec<(String, Link)>) {
        let present: foldhash::HashSet<u32> =
            devices.iter().map(|(_, link)| link.ifindex).collect();
        let known: Vec<u32> = self.by_index.keys().copied().collect();
        known
            .into_iter()
            .filter(|index| !present.contains(index))
            .for_each(|index| self.remove(index));
        devices.into_iter().for_each(|(name, link)| self.insert(name, link));
    }

    pub fn by_index(&self, ifindex: u32) -> Option<Link> {
        self.get(ifindex).map(|device| device.link)
    }

    /// Whether the kernel's account of a device is the one held.
    pub fn knows(&self, name: &str, link: Link) -> bool {
        self.named(name).is_some_and(|known| known == Link { spell: known.spell, ..link })
    }

    pub fn insert(&mut self, name: String, mut link: Link) {
        self.insertions += 1;
        let arrival = self.arrival_of(link.ifindex).unwrap_or(self.insertions);
        if link.is_up() {
            let ongoing = self.by_index(link.ifindex).filter(Link::is_up);
            link.spell = ongoing.map_or(self.insertions, |before| before.spell);
        }
        self.remove(link.ifindex);
        if let Some(namesake) = self.by_name.insert(name.clone(), link.ifindex) {
            self.by_index.remove(&namesake);
        }
        self.by_index.insert(link.ifindex, HostDevice { name, link, arrival });
    }

    pub fn remove(&mut self, ifindex: u32) {
        if let Some(HostDevice { name, .. }) = self.by_index.remove(&ifindex) {
            self.by_name.remove(&name);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_and_an_index_each_belong_to_one_device() {
        let (mut links, link) = (Links::default(), |ifindex| Link { ifindex, ..Link::default() });
        links.insert("a".into(), link(1));
        links.insert("b".into(), link(1));
        assert_eq!((links.named("a"), links.name_of(1)), (None, Some("b")));
        links.insert("b".into(), link(2));
        links.remove(1);
        assert_eq!((links.named("b"), links.by_index(1)), (Some(link(2)), None));
    }

    #[test]
    fn a_device_that_left_and_came_back_is_a_new_arrival() {
        let (mut links, link) = (Links::default(), Link { ifindex: 1, ..Link::default() });
        links.insert("a".into(), link);
        let first = links.arrival_of(1);
        links.replace_all(vec![("renamed".into(), link)]);
        assert_eq!(links.arrival_of(1), first);
        links.replace_all(Vec::new());
        links.insert("a".into(), link);
        assert!(links.arrival_of(1) > first);
    }

    #[test]
    fn a_spell_lasts_until_the_device_goes_down_or_away() {
        let up = Link { ifindex: 1, admin_up: true, carrier: true, ..Link::default() };
        let mut links = Links::default();
        let mut spell_after = |steps: &[Option<Link>]| {
            for step in steps {
                links.replace_all(step.iter().map(|&link| ("a".into(), link)).collect());
            }
            links.by_index(1).unwrap().spell
        };
        let first = spell_after(&[Some(up)]);
        assert_eq!(spell_after(&[Some(Link { mtu: 9000, ..up })]), first);
        let second = spell_after(&[Some(Link { carrier: false, ..up }), Some(up)]);
        assert!(first < second && second < spell_after(&[None, Some(up)]));
        assert!(links.knows("a", up) && !links.knows("a", Link { mtu: 9000, ..up }));
    }
}
