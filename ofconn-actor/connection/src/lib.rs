//! Internal to troupe: OpenFlow connections.
