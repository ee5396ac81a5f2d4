//! What is reported about a link.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speed {
    /// A second. Never zero.
    pub megabits: u32,
    pub is_half_duplex: bool,
    pub medium: Medium,
}

impl Speed {
    pub fn bits_per_second(self) -> u64 {
        u64::from(self.megabits) * 1_000_000
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    Copper,
    Fibre,
    Other,
}

/// The drops that a network device would count: not those that the switch decided on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Losses {
    pub receive_drops: u64,
    pub send_drops: u64,
    pub receive_errors: u64,
    pub send_errors: u64,
}

/// A port's state in a spanning tree. Each lets a port do more than the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum PortState {
    #[default]
    Discarding,
    Learning,
    Forwarding,
}

impl PortState {
    pub const ALL: [Self; 3] = [Self::Discarding, Self::Learning, Self::Forwarding];

    pub fn name(self) -> &'static str {
        match self {
            Self::Discarding => "discarding",
            Self::Learning => "learning",
            Self::Forwarding => "forwarding",
        }
    }
}
