//! The members of a flow key, each with a [`Field`] for code that treats them all alike.

use std::ops::Range;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::openflow::REGISTER_BYTES;

pub const MAX_VLAN_TAGS: usize = 2;
pub const MAX_MPLS_LABELS: usize = 3;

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

macro_rules! members {
    ($($(#[$doc:meta])* $member:ident: $type:ty
        $(=> $variant:ident $([$index:literal])?, $bits:literal)?;)*) => {
        /// Integers are in host order. A field of a header that the frame lacks, or that is cut short, is
        /// zero. The layout has no padding, so that a key can be masked and hashed as words.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, FromBytes, IntoBytes, Immutable, KnownLayout)]
        #[repr(C, align(8))]
        pub struct FlowKey {
            $($(#[$doc])* pub $member: $type,)*
        }

        /// A member of [`FlowKey`]. Of a stack of tags or labels, the outermost.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Field {
            /// Up to 16 bytes of `registers`.
            Register { end: u16, len: u8 },
            $($($variant,)?)*
        }

        impl Field {
            /// Every field but the registers.
            pub const NAMED: &[Self] = &[$($(Self::$variant,)?)*];

            #[inline]
            pub fn bits(self) -> u32 {
                match self {
                    Self::Register { len, .. } => 8 * u32::from(len),
                    $($(Self::$variant => $bits,)?)*
                }
            }

            #[inline]
            pub fn get(self, key: &FlowKey) -> u128 {
                match self {
                    Self::Register { end, len } => {
                        let bytes = key.registers[place(end, len)].iter();
                        bytes.fold(0, |value, &byte| value << 8 | u128::from(byte))
                    }
                    $($(Self::$variant => key.$member$([$index])?.widen(),)?)*
                }
            }

            /// Bits beyond the field's width are ignored.
            #[inline]
            pub fn set(self, key: &mut FlowKey, value: u128) {
                let value = value & self.all_bits();
                match self {
                    Self::Register { end, len } => key.registers[place(end, len)]
                        .copy_from_slice(&value.to_be_bytes()[16 - usize::from(len)..]),
                    $($(Self::$variant => key.$member$([$index])? = Storage::narrow(value),)?)*
                }
            }
        }
    };
}

fn place(end: u16, len: u8) -> Range<usize> {
    usize::from(end) - usize::from(len)..usize::from(end)
}

members! {
    /// This and `of_in_port` exist only during translation: they are zero in a datapath's key.
    registers: [u8; REGISTER_BYTES];
    of_in_port: u32 => OfInPort, 32;
    /// An [`crate::ids::IfaceId`].
    in_port: u32 => InPort, 32;
    recirc_id: u32 => RecircId, 32;
    dp_hash: u32 => DpHash, 32;
    tun_id: u64 => TunId, 64;
    tun_src: u32 => TunSrc, 32;
    tun_dst: u32 => TunDst, 32;
    tun_ipv6_src: [u8; 16] => TunIpv6Src, 128;
    tun_ipv6_dst: [u8; 16] => TunIpv6Dst, 128;

    eth_dst: [u8; 6] => EthDst, 48;
    eth_src: [u8; 6] => EthSrc, 48;
    /// The type after the tags in `vlan_tci`. A VLAN type here means a third tag or, if the next
    /// free TCI is zero, a tag that is cut short.
    eth_type: u16 => EthType, 16;
    padding_l2: u16;
    /// Outermost first.
    vlan_tci: [u16; MAX_VLAN_TAGS] => VlanTci[0], 16;
    vlan_tpid: [u16; MAX_VLAN_TAGS] => VlanTpid[0], 16;
    /// Label stack entries, outermost first.
    mpls_lse: [u32; MAX_MPLS_LABELS] => MplsLse[0], 32;
    /// The whole I-TAG: priority and flags above the 24-bit service id.
    pbb_itag: u32 => PbbItag, 32;

    /// Also ARP's sender and target protocol addresses.
    nw_src: u32 => NwSrc, 32;
    nw_dst: u32 => NwDst, 32;
    ipv6_src: [u8; 16] => Ipv6Src, 128;
    ipv6_dst: [u8; 16] => Ipv6Dst, 128;
    ipv6_label: u32 => Ipv6Label, 20;
    nw_proto: u8 => NwProto, 8;
    nw_tos: u8 => NwTos, 8;
    nw_ttl: u8 => NwTtl, 8;
    nw_frag: u8 => NwFrag, 2;
    /// Also neighbour discovery's source and target link-layer addresses.
    arp_sha: [u8; 6] => ArpSha, 48;
    arp_tha: [u8; 6] => ArpTha, 48;
    arp_op: u16 => ArpOp, 16;
    /// OpenFlow's `OFPIEH_*` bits.
    ipv6_exthdr: u16 => Ipv6Exthdr, 9;

    nd_target: [u8; 16] => NdTarget, 128;
    /// Also ICMP's type and code.
    tp_src: u16 => TpSrc, 16;
    tp_dst: u16 => TpDst, 16;
    tcp_flags: u16 => TcpFlags, 12;
    padding_l4: u16;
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
