//! The numbers of `<linux/openvswitch.h>`.

/// The datapath, vport and flow families share these.
pub mod command {
    pub const NEW: u8 = 1;
    pub const DEL: u8 = 2;
    pub const GET: u8 = 3;
    pub const SET: u8 = 4;
}

pub mod datapath {
    pub const NAME: u16 = 1;
    pub const UPCALL_PID: u16 = 2;
    pub const STATS: u16 = 3;
    pub const MEGAFLOW_STATS: u16 = 4;
    pub const USER_FEATURES: u16 = 5;
    pub const PER_CPU_PIDS: u16 = 8;

    pub const F_UNALIGNED: u32 = 1 << 0;
    pub const F_UPCALL_PER_CPU: u32 = 1 << 3;
}

pub mod vport {
    pub const PORT_NO: u16 = 1;
    pub const TYPE: u16 = 2;
    pub const NAME: u16 = 3;
    pub const UPCALL_PID: u16 = 5;
    pub const IFINDEX: u16 = 8;
    pub const NETNSID: u16 = 9;
    pub const UPCALL_STATS: u16 = 10;
    /// Inside `UPCALL_STATS`.
    pub const UPCALLS_FAILED: u16 = 1;

    pub const TYPE_NETDEV: u32 = 1;
    pub const TYPE_INTERNAL: u32 = 2;

    /// The number of the vport that is named after its datapath.
    pub const LOCAL: u32 = 0;
}

pub mod packet {
    pub const CMD_MISS: u8 = 1;
    pub const CMD_ACTION: u8 = 2;
    pub const CMD_EXECUTE: u8 = 3;

    pub const FRAME: u16 = 1;
    pub const KEY: u16 = 2;
    pub const ACTIONS: u16 = 3;
    pub const USERDATA: u16 = 4;
    pub const MRU: u16 = 9;
    pub const HASH: u16 = 11;
}

pub mod flow {
    pub const KEY: u16 = 1;
    pub const ACTIONS: u16 = 2;
    pub const STATS: u16 = 3;
    pub const MASK: u16 = 7;
    pub const PROBE: u16 = 8;
    pub const UFID: u16 = 9;
    pub const UFID_FLAGS: u16 = 10;

    pub const OMIT_ACTIONS: u32 = 1 << 2;
    /// The key, the mask and the actions.
    pub const OMIT_ALL: u32 = 0b111;
}

pub mod key {
    pub const ENCAP: u16 = 1;
    pub const PRIORITY: u16 = 2;
    pub const IN_PORT: u16 = 3;
    pub const ETHERNET: u16 = 4;
    pub const VLAN: u16 = 5;
    pub const ETHERTYPE: u16 = 6;
    pub const IPV4: u16 = 7;
    pub const IPV6: u16 = 8;
    pub const TCP: u16 = 9;
    pub const UDP: u16 = 10;
    pub const ICMP: u16 = 11;
    pub const ICMPV6: u16 = 12;
    pub const ARP: u16 = 13;
    pub const ND: u16 = 14;
    pub const SKB_MARK: u16 = 15;
    pub const TUNNEL: u16 = 16;
    pub const SCTP: u16 = 17;
    pub const TCP_FLAGS: u16 = 18;
    pub const DP_HASH: u16 = 19;
    pub const RECIRC_ID: u16 = 20;
    pub const MPLS: u16 = 21;

    pub const FRAG_LATER: u8 = 2;
}

pub mod tunnel {
    pub const ID: u16 = 0;
    pub const IPV4_SRC: u16 = 1;
    pub const IPV4_DST: u16 = 2;
    pub const TOS: u16 = 3;
    pub const TTL: u16 = 4;
    pub const DONT_FRAGMENT: u16 = 5;
    pub const CHECKSUM: u16 = 6;
    pub const OAM: u16 = 7;
    pub const GENEVE_OPTIONS: u16 = 8;
    pub const UDP_DST: u16 = 10;
    pub const IPV6_SRC: u16 = 12;
    pub const IPV6_DST: u16 = 13;
}

pub mod action {
    pub const OUTPUT: u16 = 1;
    pub const USERSPACE: u16 = 2;
    pub const SET: u16 = 3;
    pub const PUSH_VLAN: u16 = 4;
    pub const POP_VLAN: u16 = 5;
    pub const SAMPLE: u16 = 6;
    pub const RECIRC: u16 = 7;
    pub const HASH: u16 = 8;
    pub const PUSH_MPLS: u16 = 9;
    pub const POP_MPLS: u16 = 10;
    pub const SET_MASKED: u16 = 11;
    pub const CLONE: u16 = 20;
    pub const CHECK_LEN: u16 = 21;

    pub const HASH_L4: u32 = 0;

    pub const USERSPACE_PID: u16 = 1;
    pub const USERSPACE_DATA: u16 = 2;

    pub const SAMPLE_PROBABILITY: u16 = 1;
    pub const SAMPLE_ACTIONS: u16 = 2;

    pub const CHECK_LEN_LIMIT: u16 = 1;
    pub const CHECK_LEN_IF_LONGER: u16 = 2;
    pub const CHECK_LEN_OTHERWISE: u16 = 3;
}
