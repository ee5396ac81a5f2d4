//! Flow keys, actions and frames as text.

mod actions;
mod attributes;
mod frame;
mod key;
mod value;

pub use actions::format_actions;
pub use frame::parse_frame;
pub use key::format_key;

use troupe_messages::ids::IfaceId;
use troupe_messages::view::Topology;

/// How a datapath's ports are written.
#[derive(Clone, Copy)]
pub enum Ports<'a> {
    Numbered,
    Named(&'a Topology),
}

impl Ports<'_> {
    /// A name that could be taken for a number or for punctuation gives way to the number.
    fn format(self, id: IfaceId) -> String {
        let is_plain = |name: &&String| {
            name.chars().all(|c| c.is_alphanumeric() || "-_.@".contains(c))
                && value::parse_integer(name).is_none()
        };
        let name = match self {
            Self::Numbered => None,
            Self::Named(topology) => topology.ifaces.get(&id).map(|iface| &iface.name),
        };
        name.filter(is_plain).map_or_else(|| id.to_string(), String::clone)
    }
}
