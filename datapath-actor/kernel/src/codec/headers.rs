//! Where each field lies in the module's key attributes. Keys, masks and set actions share it.

use troupe_vocabulary::flow::Field::{self, *};
use troupe_vocabulary::flow::FlowKey;

use crate::abi::key;

pub const MAX_HEADER_LEN: usize = 40;

/// An attribute that is a row of big-endian fields.
pub struct Header {
    pub kind: u16,
    pub len: usize,
    /// Each field, with the bytes that it takes.
    fields: &'static [(Field, usize)],
}

impl Header {
    pub fn of(kind: u16) -> Option<Self> {
        let (len, fields): (_, &[_]) = match kind {
            key::ETHERNET => (12, &[(EthSrc, 6), (EthDst, 6)]),
            key::IPV4 => {
                (12, &[(NwSrc, 4), (NwDst, 4), (NwProto, 1), (NwTos, 1), (NwTtl, 1), (NwFrag, 1)])
            }
            key::IPV6 => (
                40,
                &[
                    (Ipv6Src, 16),
                    (Ipv6Dst, 16),
                    (Ipv6Label, 4),
                    (NwProto, 1),
                    (NwTos, 1),
                    (NwTtl, 1),
                    (NwFrag, 1),
                ],
            ),
            key::ARP => (24, &[(NwSrc, 4), (NwDst, 4), (ArpOp, 2), (ArpSha, 6), (ArpTha, 6)]),
            key::TCP | key::UDP | key::SCTP => (4, &[(TpSrc, 2), (TpDst, 2)]),
            key::ICMP | key::ICMPV6 => (2, &[(TpSrc, 1), (TpDst, 1)]),
            key::TCP_FLAGS => (2, &[(TcpFlags, 2)]),
            key::ND => (28, &[(NdTarget, 16), (ArpSha, 6), (ArpTha, 6)]),
            // The outermost label, which is all that a set action reaches.
            key::MPLS => (4, &[(MplsLse, 4)]),
            _ => return None,
        };
        Some(Self { kind, len, fields })
    }

    /// Copies the fields into `key`. Fails if the payload has another size.
    pub fn read(&self, payload: &[u8], key: &mut FlowKey) -> Option<()> {
        let mut rest = Some(payload).filter(|payload| payload.len() == self.len)?;
        for &(field, width) in self.fields {
            let mut value = [0; 16];
            value[16 - width..].copy_from_slice(rest.split_off(..width)?);
            field.set(key, u128::from_be_bytes(value));
        }
        Some(())
    }

    /// Lays out the value of each field. The first `len` bytes are the payload.
    pub fn compose(&self, value_of: impl Fn(Field) -> u128) -> [u8; MAX_HEADER_LEN] {
        let (mut payload, mut at) = ([0; MAX_HEADER_LEN], 0);
        for &(field, width) in self.fields {
            payload[at..][..width].copy_from_slice(&value_of(field).to_be_bytes()[16 - width..]);
            at += width;
        }
        payload
    }

    pub fn fields(&self) -> impl Iterator<Item = Field> {
        self.fields.iter().map(|&(field, _)| field)
    }
}
