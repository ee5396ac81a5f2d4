//! A batch of mods on its way to the flow tables.

use std::ops::Range;

use crate::openflow::{FlowMod, Mod};

/// Mods with the form in which they are saved. Their sender encodes them, which takes a quarter of
/// the work of loading rules off the tables' thread.
#[derive(Debug, Default)]
pub struct Mods {
    /// Each with its place in `stored`. `None` stands for the next of `flows`.
    list: Vec<(Option<Mod>, Range<usize>)>,
    /// Out of their boxes: freeing each on another thread would contend for the allocator's lock.
    flows: Vec<FlowMod>,
    stored: Vec<u8>,
}

impl Mods {
    /// An empty batch with room for as much as this one holds.
    pub fn empty_like(&self) -> Self {
        Self {
            list: Vec::with_capacity(self.list.len()),
            flows: Vec::with_capacity(self.flows.len()),
            stored: Vec::with_capacity(self.stored.len()),
        }
    }

    /// `encode` appends the stored form.
    pub fn push(&mut self, change: Mod, encode: impl FnOnce(&mut Vec<u8>, &Mod)) {
        let start = self.stored.len();
        encode(&mut self.stored, &change);
        let place = start..self.stored.len();
        if let Mod::Flow(flow) = change {
            self.flows.push(*flow);
            self.list.push((None, place));
        } else {
            self.list.push((Some(change), place));
        }
    }

    pub fn count(&self) -> usize {
        self.list.len()
    }

    pub fn flows(&self) -> &[FlowMod] {
        &self.flows
    }

    /// Those that are not among [`Self::flows`].
    pub fn others(&self) -> impl Iterator<Item = &Mod> {
        self.list.iter().filter_map(|(change, _)| change.as_ref())
    }

    /// Hands each mod in turn, with its stored form, to `take`, as the iterator is walked.
    pub fn map<T>(self, mut take: impl FnMut(Mod, &[u8]) -> T) -> impl Iterator<Item = T> {
        let Self { list, flows, stored } = self;
        let mut flows = flows.into_iter().map(|flow| Mod::Flow(Box::new(flow)));
        list.into_iter().filter_map(move |(other, place)| {
            Some(take(other.or_else(|| flows.next())?, &stored[place]))
        })
    }
}
