//! Internal to troupe: the datapath of the Linux openvswitch module.
