//! Internal to troupe: the OpenFlow codec.
