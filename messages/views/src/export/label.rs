//! What a record or a sample says about its frames.

use troupe_vocabulary::flow::{FRAG_LATER, Field, FlowKey, ethertype, ip_proto};
use troupe_vocabulary::ids::BridgeId;

use super::ExportProtocol;

/// Where a bridge sent a frame. Copies for mirrors do not count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Exit {
    #[default]
    Dropped,
    /// The switch itself, or its controller.
    Switch,
    /// The interface with this [`ExportProtocol::number`], or an unknown one if that is zero.
    One(u32),
    Many(u16),
}

impl Exit {
    /// In sFlow's notation, where the top two bits tell the kind.
    pub fn pack(self) -> u32 {
        const UNSTATED_REASON: u32 = 256;
        match self {
            Self::One(number) => number,
            Self::Switch => (1 << 30) - 1,
            Self::Dropped => 1 << 30 | UNSTATED_REASON,
            Self::Many(count) => 2 << 30 | u32::from(count),
        }
    }

    fn unpack(bits: u32) -> Self {
        match bits >> 30 {
            0 if bits == Self::Switch.pack() => Self::Switch,
            0 => Self::One(bits),
            1 => Self::Dropped,
            _ => Self::Many(bits as u16),
        }
    }
}

/// A frame's way through one bridge.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ForwardingPath {
    /// An [`ExportProtocol::number`].
    pub input: u32,
    pub exit: Exit,
}

/// All that a sample's frame does not tell, so that nothing need be kept for a cached flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleCookie {
    pub bridge: BridgeId,
    pub protocol: ExportProtocol,
    pub sampling: u32,
    pub passage: ForwardingPath,
}

impl SampleCookie {
    pub fn pack(self) -> u128 {
        let source = (self.protocol as u32) << 24 | self.passage.input;
        let words = [self.bridge.0, self.sampling, source, self.passage.exit.pack()];
        words.into_iter().fold(0, |bits, word| bits << 32 | u128::from(word))
    }

    pub fn unpack(bits: u128) -> Option<Self> {
        let [bridge, sampling, source, exit] = [96, 64, 32, 0].map(|shift| (bits >> shift) as u32);
        Some(Self {
            bridge: BridgeId(bridge),
            protocol: *ExportProtocol::ALL.get((source >> 24) as usize)?,
            sampling,
            passage: ForwardingPath { input: source & 0xff_ffff, exit: Exit::unpack(exit) },
        })
    }
}

/// What the frames of one flow record have in common. A field that does not apply is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FlowLabel {
    pub passage: ForwardingPath,
    pub eth_src: u64,
    pub eth_dst: u64,
    pub eth_type: u16,
    pub vlan_tci: u16,
    /// The bytes of each counted frame that come before its IP header.
    pub framing: u8,
    pub ip_src: u128,
    pub ip_dst: u128,
    pub ip_proto: u8,
    pub ip_tos: u8,
    pub src_port: u16,
    pub dst_port: u16,
    /// The type above the code.
    pub icmp: u16,
}

impl FlowLabel {
    /// `counted` is the key of the frames whose bytes are counted. Only the fields that the protocol
    /// reports are read, and none if it cannot describe the frame.
    pub fn read(
        protocol: ExportProtocol,
        passage: ForwardingPath,
        counted: &FlowKey,
        mut field: impl FnMut(Field) -> u128,
    ) -> Option<Self> {
        let tags = counted.vlan_tci.iter().filter(|&&tci| tci != 0).count() as u8;
        let eth_type = field(Field::EthType) as u16;
        let mut label = Self { passage, eth_type, framing: 14 + 4 * tags, ..Self::default() };
        if protocol == ExportProtocol::Ipfix {
            label.eth_src = field(Field::EthSrc) as u64;
            label.eth_dst = field(Field::EthDst) as u64;
            label.vlan_tci = field(Field::VlanTci) as u16;
        } else if eth_type != ethertype::IPV4 {
            return None;
        }
        [label.ip_src, label.ip_dst] = match eth_type {
            ethertype::IPV4 => [Field::NwSrc, Field::NwDst].map(&mut field),
            ethertype::IPV6 => [Field::Ipv6Src, Field::Ipv6Dst].map(&mut field),
            _ => return Some(label),
        };
        (label.ip_proto, label.ip_tos) = (field(Field::NwProto) as u8, field(Field::NwTos) as u8);
        if field(Field::NwFrag) as u8 & FRAG_LATER != 0 {
            return Some(label);
        }
        let mut ports = || [Field::TpSrc, Field::TpDst].map(|port| field(port) as u16);
        match (eth_type, label.ip_proto) {
            (_, ip_proto::TCP | ip_proto::UDP | ip_proto::SCTP) => {
                [label.src_port, label.dst_port] = ports();
            }
            (ethertype::IPV4, ip_proto::ICMP) | (ethertype::IPV6, ip_proto::ICMPV6) => {
                label.icmp = u16::from_be_bytes(ports().map(|half| half as u8));
            }
            _ => {}
        }
        Some(label)
    }
}
