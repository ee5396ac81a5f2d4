//! Flow keys, actions and frames as text.

mod actions;
mod attributes;
mod frame;
mod key;
pub mod ofctl;
mod parse_key;
#[cfg(test)]
mod tests;
mod value;

pub use actions::format_actions;
pub use frame::parse_frame;
pub use key::format_key;

use anyhow::Result;
use troupe_views::Topology;
use troupe_vocabulary::flow::FlowKey;
use troupe_vocabulary::ids::IfaceId;

/// A frame as a user described it.
#[derive(Debug, Default)]
pub struct Described {
    /// The key, whose input port is not filled in.
    pub key: FlowKey,
    /// A name or a number.
    pub in_port: Option<String>,
}

pub fn is_key_notation(text: &str) -> bool {
    text.find(['(', '=']).is_some_and(|first| text[first..].starts_with('('))
}

pub fn parse_flow(text: &str) -> Result<Described> {
    if is_key_notation(text) { parse_key::parse(text) } else { ofctl::parse(text) }
}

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
