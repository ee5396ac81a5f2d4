//! Uniform access to the parts of a key, for code that treats every field alike.

use super::{FlowKey, REGISTER_COUNT};

trait Storage {
    fn widen(&self) -> u128;
    /// Keeps the low bits.
    fn narrow(value: u128) -> Self;
}

macro_rules! integer_storage {
    ($($integer:ty),*) => {$(
        impl Storage for $integer {
            fn widen(&self) -> u128 {
                u128::from(*self)
            }

            fn narrow(value: u128) -> Self {
                value as Self
            }
        }
    )*};
}
integer_storage!(u8, u16, u32, u64);

impl<const N: usize> Storage for [u8; N] {
    fn widen(&self) -> u128 {
        let mut bytes = [0; 16];
        bytes[16 - N..].copy_from_slice(self);
        u128::from_be_bytes(bytes)
    }

    fn narrow(value: u128) -> Self {
        let bytes = value.to_be_bytes();
        std::array::from_fn(|index| bytes[16 - N + index])
    }
}

macro_rules! fields {
    ($($variant:ident = $member:ident $([$index:literal])?: $bits:literal,)*) => {
        /// A member of [`FlowKey`]. Of a stack of tags or labels, the outermost.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Field {
            /// The index wraps at [`REGISTER_COUNT`].
            Reg(u8),
            $($variant,)*
        }

        impl Field {
            /// Every field but the registers.
            pub const NAMED: &[Self] = &[$(Self::$variant,)*];

            #[inline]
            pub fn bits(self) -> u32 {
                match self {
                    Self::Reg(_) => 32,
                    $(Self::$variant => $bits,)*
                }
            }

            #[inline]
            pub fn get(self, key: &FlowKey) -> u128 {
                match self {
                    Self::Reg(index) => key.regs[usize::from(index) % REGISTER_COUNT].widen(),
                    $(Self::$variant => key.$member$([$index])?.widen(),)*
                }
            }

            /// Bits beyond the field's width are ignored.
            #[inline]
            pub fn set(self, key: &mut FlowKey, value: u128) {
                let value = value & self.all_bits();
                match self {
                    Self::Reg(index) => {
                        key.regs[usize::from(index) % REGISTER_COUNT] = Storage::narrow(value);
                    }
                    $(Self::$variant => key.$member$([$index])? = Storage::narrow(value),)*
                }
            }
        }
    };
}

fields! {
    Metadata = metadata: 64,
    OfInPort = of_in_port: 32,
    InPort = in_port: 32,
    RecircId = recirc_id: 32,
    DpHash = dp_hash: 32,
    TunId = tun_id: 64,
    TunSrc = tun_src: 32,
    TunDst = tun_dst: 32,
    TunIpv6Src = tun_ipv6_src: 128,
    TunIpv6Dst = tun_ipv6_dst: 128,
    EthDst = eth_dst: 48,
    EthSrc = eth_src: 48,
    EthType = eth_type: 16,
    VlanTci = vlan_tci[0]: 16,
    VlanTpid = vlan_tpid[0]: 16,
    MplsLse = mpls_lse[0]: 32,
    PbbItag = pbb_itag: 32,
    NwSrc = nw_src: 32,
    NwDst = nw_dst: 32,
    Ipv6Src = ipv6_src: 128,
    Ipv6Dst = ipv6_dst: 128,
    Ipv6Label = ipv6_label: 20,
    NwProto = nw_proto: 8,
    NwTos = nw_tos: 8,
    NwTtl = nw_ttl: 8,
    NwFrag = nw_frag: 2,
    ArpSha = arp_sha: 48,
    ArpTha = arp_tha: 48,
    ArpOp = arp_op: 16,
    Ipv6Exthdr = ipv6_exthdr: 9,
    NdTarget = nd_target: 128,
    TpSrc = tp_src: 16,
    TpDst = tp_dst: 16,
    TcpFlags = tcp_flags: 12,
}

impl Field {
    #[inline]
    pub fn all_bits(self) -> u128 {
        u128::MAX >> (128 - self.bits())
    }

    /// Replaces the bits of `mask` and keeps the others.
    #[inline]
    pub fn set_masked(self, key: &mut FlowKey, value: u128, mask: u128) {
        let kept = self.get(key) & !mask;
        self.set(key, kept | (value & mask));
    }
}
