//! Writes actions for the module, following the frame's headers as the module's own check does,
//! so that a list that it would refuse or run differently is never sent.

use troupe_vocabulary::flow::{
    Action, FRAG_LATER, Field, FieldWrite, FlowKey, FlowMask, ethertype, ip_proto,
};
use troupe_vocabulary::ids::IfaceId;

use super::headers::Header;
use super::outputs::{ActionUpcalls, Outputs, write_upcall};
use super::upcall::SAMPLE;
use crate::abi::{action, key};
use crate::netlink::Writer;

/// Older modules refuse lists above 32 KiB, counted in an inner form that is a little longer.
const MAX_INNER_LEN: usize = 30 * 1024;
/// What one attribute holds.
const MAX_ACTIONS_LEN: usize = 63 * 1024;
/// Deeper copies, after a recirculation, go through a queue of ten that drops when it is full.
const MAX_CLONE_DEPTH: usize = 2;
/// The module takes a pop to this type to mean that the Ethernet header goes too.
const TRANSPARENT_BRIDGING: u16 = 0x6558;
/// Stands for the type of a frame whose network header the module will not change.
const OPAQUE: u16 = 0;

/// What the module can do beyond the minimum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Features {
    pub check_len: bool,
    pub clone: bool,
    pub hash: bool,
    pub masked_set: bool,
    pub mpls: bool,
    /// It parses two tags, and knows 802.1ad.
    pub stacked_tags: bool,
}

impl Features {
    pub const ALL: Self = Self {
        check_len: true,
        clone: true,
        hash: true,
        masked_set: true,
        mpls: true,
        stacked_tags: true,
    };
}

/// What is certain about the headers of a frame, or of all the frames of a flow.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    eth_type: u16,
    pub(super) tags: usize,
    /// The frame has at least this many.
    labels: usize,
    /// The key attribute of the transport ports, if they can be set.
    ports: Option<u16>,
    /// Behind `tags` is a tag that is cut short or was not parsed.
    has_hidden_tag: bool,
    pub(super) is_recirculated: bool,
    /// The input of a flow. `None` for one frame, whose length is known.
    pub(super) input: Option<IfaceId>,
    /// Actions have added headers that count against an MTU.
    pub(super) has_grown: bool,
}

impl Shape {
    pub fn of_frame(key: &FlowKey) -> Self {
        let ports = match key.nw_proto {
            _ if key.nw_frag & FRAG_LATER != 0 => None,
            ip_proto::TCP => Some(key::TCP),
            ip_proto::UDP => Some(key::UDP),
            // Its checksum covers all the fragments, and the module drops the first.
            ip_proto::SCTP if key.nw_frag == 0 => Some(key::SCTP),
            _ => None,
        };
        Self {
            eth_type: key.eth_type,
            tags: key.vlan_tci.iter().filter(|&&tci| tci != 0).count(),
            labels: key.mpls_lse.iter().filter(|&&entry| entry != 0).count(),
            ports,
            has_hidden_tag: matches!(key.eth_type, ethertype::VLAN | ethertype::QINQ),
            is_recirculated: key.recirc_id != 0,
            input: None,
            has_grown: false,
        }
    }

    /// `mask` includes its prerequisites.
    pub fn of_flow(key: &FlowKey, mask: &FlowMask) -> Self {
        let mut shape = Self { input: Some(key.iface()), ..Self::of_frame(key) };
        shape.ports = shape.ports.filter(|_| mask.nw_proto == u8::MAX);
        if mask.mpls_lse[0] == 0 {
            shape.labels = shape.labels.min(1);
        }
        shape
    }

    fn is_mpls(&self) -> bool {
        matches!(self.eth_type, ethertype::MPLS | ethertype::MPLS_MULTICAST)
    }

    /// The attribute through which the module can set a field.
    fn header_with(&self, field: Field) -> Option<Header> {
        use Field::*;
        Header::of(match (field, self.eth_type) {
            (EthSrc | EthDst, _) => key::ETHERNET,
            (NwSrc | NwDst | NwTos | NwTtl, ethertype::IPV4) => key::IPV4,
            (Ipv6Src | Ipv6Dst | Ipv6Label | NwTos | NwTtl, ethertype::IPV6) => key::IPV6,
            (TpSrc | TpDst, ethertype::IPV4 | ethertype::IPV6) => self.ports?,
            // Behind a second tag, the module accepts this action and then drops the frame.
            (MplsLse, _) if self.is_mpls() && self.tags <= 1 => key::MPLS,
            _ => return None,
        })
    }
}

/// Writes the payload of an actions attribute. `None` means that the module cannot run them, and
/// that what was written must be thrown away.
pub fn write_actions(
    out: &mut Writer,
    actions: &[Action],
    shape: Shape,
    features: Features,
    action_upcalls: &dyn ActionUpcalls,
) -> Option<()> {
    let outputs = Outputs::new(action_upcalls, features, actions);
    Encoder { features, outputs, start: out.len() }.list(out, actions, shape, 0)
}

struct Encoder<'a> {
    outputs: Outputs<'a>,
    features: Features,
    start: usize,
}

fn require(condition: bool) -> Option<()> {
    condition.then_some(())
}

impl Encoder<'_> {
    fn list(
        &mut self,
        out: &mut Writer,
        mut actions: &[Action],
        mut shape: Shape,
        depth: usize,
    ) -> Option<()> {
        while let [action, rest @ ..] = actions {
            actions = match action {
                // Nothing follows that could see the changes.
                Action::Clone(inner) if rest.is_empty() => inner,
                Action::Encapsulate(..) => self.outputs.encapsulate(out, actions, &shape, depth)?,
                _ => self.action(out, action, &mut shape, depth).map(|()| rest)?,
            };
            let len = out.len() - self.start;
            require(len <= MAX_ACTIONS_LEN && len - self.outputs.outer_only <= MAX_INNER_LEN)?;
        }
        Some(())
    }

    fn action(
        &mut self,
        out: &mut Writer,
        action: &Action,
        shape: &mut Shape,
        depth: usize,
    ) -> Option<()> {
        let features = self.features;
        match *action {
            Action::Output(iface) => self.outputs.output(out, iface, shape),
            Action::PushVlan { tpid, tci } => {
                let is_plain = tpid == ethertype::VLAN && shape.tags == 0;
                let is_known = matches!(tpid, ethertype::VLAN | ethertype::QINQ);
                require(is_plain || (is_known && features.stacked_tags))?;
                // After a push onto another tag, Linux 6.12 rewrites the wrong bytes.
                if shape.tags > 0 {
                    (shape.eth_type, shape.has_grown) = (OPAQUE, true);
                }
                shape.tags += 1;
                out.put_parts(action::PUSH_VLAN, &[&tpid.to_be_bytes(), &tci.to_be_bytes()]);
            }
            Action::PopVlan => {
                shape.tags = shape.tags.checked_sub(1)?;
                // A pop also lifts the next tag out of the frame, and fails if that is cut short.
                require(shape.tags > 0 || !shape.has_hidden_tag)?;
                out.put(action::POP_VLAN, &[]);
            }
            Action::Set(ref write) => {
                require(features.masked_set)?;
                write_set(out, &shape.header_with(write.field)?, write);
            }
            Action::PushMpls { ethertype, lse } => {
                use ethertype::{ARP, IPV4, IPV6, RARP};
                require(features.mpls && shape.tags == 0)?;
                require(shape.is_mpls() || matches!(shape.eth_type, IPV4 | IPV6 | ARP | RARP))?;
                (shape.eth_type, shape.labels) = (ethertype, shape.labels + 1);
                require(shape.is_mpls())?;
                shape.has_grown = true;
                let parts = [&lse.to_be_bytes()[..], &ethertype.to_be_bytes(), &[0; 2]];
                out.put_parts(action::PUSH_MPLS, &parts);
            }
            Action::PopMpls { ethertype } => {
                require(features.mpls && shape.tags == 0 && shape.is_mpls())?;
                require(ethertype != TRANSPARENT_BRIDGING)?;
                (shape.eth_type, shape.labels) = (ethertype, shape.labels.saturating_sub(1));
                if shape.labels == 0 || !shape.is_mpls() {
                    shape.eth_type = OPAQUE;
                }
                out.put(action::POP_MPLS, &ethertype.to_be_bytes());
            }
            Action::PushPbb { .. } | Action::PopPbb => return None,
            Action::Hash { basis } => {
                require(features.hash)?;
                out.put_parts(
                    action::HASH,
                    &[&action::HASH_L4.to_ne_bytes(), &basis.to_ne_bytes()],
                );
            }
            Action::Encapsulate(..) => {
                self.outputs.encapsulate(out, std::slice::from_ref(action), shape, depth)?;
            }
            Action::Sample { one_in, ref cookie } => out.nest(action::SAMPLE, |out| {
                out.put_u32(action::SAMPLE_PROBABILITY, u32::MAX / one_in.max(1));
                out.nest(action::SAMPLE_ACTIONS, |out| {
                    write_upcall(
                        out,
                        self.outputs.action_upcalls.samples(),
                        SAMPLE,
                        &cookie.to_be_bytes(),
                    );
                });
            }),
            Action::Recirculate(id) => {
                require(features.hash)?;
                out.put_u32(action::RECIRC, id);
            }
            Action::Clone(ref inner) => {
                require(features.clone && depth < MAX_CLONE_DEPTH)?;
                out.nest(action::CLONE, |out| self.list(out, inner, *shape, depth + 1))?;
            }
        }
        Some(())
    }
}

fn write_set(out: &mut Writer, header: &Header, write: &FieldWrite) {
    let only = |bits| header.compose(|field| if field == write.field { bits } else { 0 });
    let (value, mask) = (only(write.value), only(write.mask));
    out.nest(action::SET_MASKED, |out| {
        out.put_parts(header.kind, &[&value[..header.len], &mask[..header.len]]);
    });
}
