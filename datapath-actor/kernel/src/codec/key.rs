//! Reads the module's keys and masks. Attributes that troupe does not know are passed over.

use troupe_vocabulary::flow::{FRAG_ANY, FRAG_LATER, FlowKey, FlowMask, MAX_VLAN_TAGS, ethertype};

use super::headers::Header;
use super::tunnel;
use crate::abi::key;
use crate::netlink::Attributes;

/// A key or a mask, as far as troupe understands it.
#[derive(Debug, Default)]
pub struct Reading {
    pub value: FlowKey,
    /// The fields that it has an attribute for.
    pub present: FlowMask,
}

pub fn read_key(attributes: &[u8]) -> Option<Reading> {
    let mut reading = Reading::default();
    reading.read_level(attributes, 0)?;
    let Reading { value, present } = &mut reading;
    if present.eth_type == 0 {
        (value.eth_type, present.eth_type) = (ethertype::NONE, u16::MAX);
    }
    if value.nw_frag == key::FRAG_LATER {
        value.nw_frag = FRAG_ANY | FRAG_LATER;
    }
    Some(reading)
}

pub fn read_mask(attributes: &[u8]) -> Option<FlowMask> {
    let mut reading = Reading::default();
    reading.read_level(attributes, 0)?;
    Some(FlowMask(reading.value))
}

impl Reading {
    /// Reads the attributes that are nested in `depth` tags.
    fn read_level(&mut self, attributes: &[u8], depth: usize) -> Option<()> {
        let (mut eth_type, mut tci, mut inside) = (None, 0, None);
        let Self { value, present } = self;
        for (kind, payload) in Attributes(attributes) {
            let number = || payload.try_into().ok().map(u32::from_ne_bytes);
            let short = || payload.try_into().ok().map(u16::from_be_bytes);
            match kind {
                key::IN_PORT => (value.in_port, present.in_port) = (number()?, u32::MAX),
                key::RECIRC_ID => (value.recirc_id, present.recirc_id) = (number()?, u32::MAX),
                key::DP_HASH => (value.dp_hash, present.dp_hash) = (number()?, u32::MAX),
                key::TUNNEL => {
                    tunnel::read(payload, value);
                    tunnel::FIELDS.into_iter().for_each(|(_, field, _)| present.add(field));
                }
                key::ETHERTYPE => eth_type = Some(short()?),
                key::VLAN => tci = short()?,
                key::ENCAP => inside = Some(payload),
                key::MPLS => {
                    let labels = value.mpls_lse.iter_mut().zip(&mut present.mpls_lse);
                    for ((label, is_there), entry) in labels.zip(payload.as_chunks().0) {
                        (*label, *is_there) = (u32::from_be_bytes(*entry), u32::MAX);
                    }
                }
                _ => {
                    if let Some(header) = Header::of(kind) {
                        header.read(payload, value)?;
                        header.fields().for_each(|field| present.add(field));
                    }
                }
            }
        }
        match (inside, eth_type) {
            (Some(inside), _) if depth < MAX_VLAN_TAGS => {
                (value.vlan_tpid[depth], present.vlan_tpid[depth]) = (eth_type?, u16::MAX);
                (value.vlan_tci[depth], present.vlan_tci[depth]) = (tci, u16::MAX);
                return self.read_level(inside, depth + 1);
            }
            (_, Some(eth_type)) => (value.eth_type, present.eth_type) = (eth_type, u16::MAX),
            (_, None) => {}
        }
        Some(())
    }
}
