//! What a datapath does with a frame. An empty list drops it.

use std::net::IpAddr;

use super::Field;
use crate::ids::IfaceId;

/// Every action is valid on both datapaths: what the kernel module lacks is done in software,
/// frame by frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Output(IfaceId),
    /// `tci` includes [`super::VLAN_PRESENT`], which is cleared on the wire.
    PushVlan {
        tpid: u16,
        tci: u16,
    },
    PopVlan,
    /// Rewrites a header field and mends the checksums. The frame's type and protocol say which
    /// header a shared field is in. Tags are changed by a pop and a push instead.
    Set(Box<FieldWrite>),
    /// The label goes after any VLAN tags.
    PushMpls {
        ethertype: u16,
        lse: u32,
    },
    PopMpls {
        ethertype: u16,
    },
    /// Puts a copy of the Ethernet addresses and an I-TAG in front of the frame.
    PushPbb {
        itag: u32,
    },
    /// Leaves the customer's frame.
    PopPbb,
    /// Sets `dp_hash` from the addresses, protocol and ports. Each datapath has its own function.
    Hash {
        basis: u32,
    },
    /// Looks a copy of the frame up again, with this `recirc_id` and its `dp_hash`.
    Recirculate(u32),
    /// Runs the actions on a copy of the frame.
    Clone(Box<[Action]>),
    /// Sends a copy of the frame, inside these headers, from a tunnel endpoint.
    Encapsulate(IfaceId, Box<TunnelHeader>),
    /// Shows a handler one frame in `one_in`, chosen at random.
    Sample {
        one_in: u32,
        cookie: Box<u128>,
    },
}

impl Action {
    pub fn set(field: Field, value: u128, mask: u128) -> Self {
        let mask = mask & field.all_bits();
        Self::Set(Box::new(FieldWrite { field, value: value & mask, mask }))
    }

    /// Whether the action matters when nothing follows it.
    pub fn has_effect_alone(&self) -> bool {
        matches!(
            self,
            Self::Output(_)
                | Self::Recirculate(_)
                | Self::Clone(_)
                | Self::Encapsulate(..)
                | Self::Sample { .. }
        )
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldWrite {
    pub field: Field,
    /// Has no bit outside `mask`.
    pub value: u128,
    pub mask: u128,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TunnelHeader {
    pub remote: IpAddr,
    /// Without one, routing picks it.
    pub local: Option<IpAddr>,
    /// GRE leaves a key of zero out.
    pub key: u64,
    /// Zero for GRE.
    pub udp_port: u16,
    pub ttl: u8,
    pub tos: u8,
    pub dont_fragment: bool,
    pub checksum: bool,
}
