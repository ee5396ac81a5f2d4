//! Internal to troupe: the datapath on packet sockets and TAP devices.
