//! The versions of OpenFlow that troupe speaks.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum OpenFlowVersion {
    V1_0,
    V1_3,
    V1_4,
}

impl OpenFlowVersion {
    pub const ALL: [Self; 3] = [Self::V1_0, Self::V1_3, Self::V1_4];

    pub fn name(&self) -> &'static str {
        match self {
            Self::V1_0 => "OpenFlow10",
            Self::V1_3 => "OpenFlow13",
            Self::V1_4 => "OpenFlow14",
        }
    }
}

impl fmt::Display for OpenFlowVersion {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}
