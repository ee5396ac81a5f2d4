//! What a flow is: a key, the bits of it that matter, and what to do with its frames.

mod action;
mod change;
mod field;
mod key;
mod packet;
mod prerequisites;

pub use action::{Action, FieldWrite, TunnelHeader};
pub use change::{Change, Dependency, RuleShape};
pub use field::{Field, FlowKey, MAX_MPLS_LABELS, MAX_VLAN_TAGS};
pub use key::{
    FRAG_ANY, FRAG_LATER, FlowMask, KEY_WORDS, STAGE_ENDS, VLAN_PCP_MASK, VLAN_PRESENT,
    VLAN_VID_MASK, ethertype, ip_proto,
};
pub use packet::{Offload, OwnedPacket, Packet};
