//! Numbers that name things while the daemon runs. The reconciler hands them out.

use std::fmt;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(out)
            }
        }
    };
}

id! {
    /// A bridge. Never reused.
    BridgeId
}
id! {
    /// What a learning switch calls a port: one interface, or a bond of several. Never reused.
    PortId
}
id! {
    /// One interface, and its port number in the datapath. It lasts while the interface is
    /// configured, also while its device is missing, and is reused only once no flow names it.
    IfaceId
}

impl IfaceId {
    /// The input of frames that came from no interface, such as a controller's.
    pub const NONE: Self = Self(0);
    /// The kernel's port numbers have 16 bits, and it reserves the last.
    pub const MAX: Self = Self(65534);

    /// Which of `workers` handlers, or installers, serves frames from this interface.
    pub fn shard(self, workers: usize) -> usize {
        self.0 as usize % workers.max(1)
    }
}

/// OpenFlow's number for a bridge's own port.
pub const OFPORT_LOCAL: u32 = 0xffff_fffe;
