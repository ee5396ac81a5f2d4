//! LACPDUs and marker PDUs on the wire (IEEE 802.1AX, 6.4.2 and 6.5.3).

use troupe_views::{LacpInfo, LacpState};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::flow::ethertype;
use zerocopy::byteorder::network_endian::U16;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

const DESTINATION: [u8; 6] = [0x01, 0x80, 0xc2, 0, 0, 0x02];
const ETHERNET_HEADER_LEN: usize = 14;
/// Both kinds of PDU are padded to this length.
const FRAME_LEN: usize = 124;
const VERSION: u8 = 1;

const LACP_SUBTYPE: u8 = 1;
const MARKER_SUBTYPE: u8 = 2;

/// The type and length that open a TLV.
type Tag = [u8; 2];
const ACTOR: Tag = [1, 20];
const PARTNER: Tag = [2, 20];
const COLLECTOR: Tag = [3, 16];
const MARKER: Tag = [1, 16];
const MARKER_RESPONSE: Tag = [2, 16];

/// The requester's port, system and transaction, which a response repeats.
pub type MarkerId = [u8; 12];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pdu {
    Lacp { actor: LacpInfo, partner: LacpInfo },
    Marker(MarkerId),
    MarkerResponse(MarkerId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoPdu {
    Malformed,
    /// Another slow protocol, such as link OAM.
    OtherProtocol,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct InfoTlv {
    tag: Tag,
    system_priority: U16,
    system: [u8; 6],
    key: U16,
    port_priority: U16,
    port: U16,
    state: u8,
    reserved: [u8; 3],
}

impl InfoTlv {
    fn new(tag: Tag, info: &LacpInfo) -> Self {
        Self {
            tag,
            system_priority: info.system_priority.into(),
            system: info.system.0,
            key: info.key.into(),
            port_priority: info.port_priority.into(),
            port: info.port.into(),
            state: info.state.bits(),
            reserved: [0; 3],
        }
    }

    fn info(&self, tag: Tag) -> Result<LacpInfo, NoPdu> {
        let info = LacpInfo {
            system_priority: self.system_priority.get(),
            system: MacAddr(self.system),
            key: self.key.get(),
            port_priority: self.port_priority.get(),
            port: self.port.get(),
            state: LacpState::from_bits_retain(self.state),
        };
        if self.tag == tag { Ok(info) } else { Err(NoPdu::Malformed) }
    }
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct LacpBody {
    actor: InfoTlv,
    partner: InfoTlv,
    collector: Tag,
    /// A maximum delay of zero, the terminator and padding; later versions put more TLVs here.
    rest: [u8; 66],
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct MarkerBody {
    tag: Tag,
    id: MarkerId,
}

impl Pdu {
    /// Takes a whole slow-protocols frame. Later versions are read as version 1, as the standard
    /// asks.
    pub fn parse(frame: &[u8]) -> Result<Self, NoPdu> {
        match frame.get(ETHERNET_HEADER_LEN..) {
            Some([LACP_SUBTYPE, VERSION..=u8::MAX, body @ ..]) => {
                let (body, _) = LacpBody::read_from_prefix(body).or(Err(NoPdu::Malformed))?;
                Ok(Self::Lacp {
                    actor: body.actor.info(ACTOR)?,
                    partner: body.partner.info(PARTNER)?,
                })
            }
            Some([MARKER_SUBTYPE, _, body @ ..]) => match MarkerBody::read_from_prefix(body) {
                Ok((MarkerBody { tag: MARKER, id }, _)) => Ok(Self::Marker(id)),
                Ok((MarkerBody { tag: MARKER_RESPONSE, id }, _)) => Ok(Self::MarkerResponse(id)),
                _ => Err(NoPdu::Malformed),
            },
            // The standard assigns subtypes up to 10, and calls the others illegal.
            Some([3..=10, ..]) => Err(NoPdu::OtherProtocol),
            _ => Err(NoPdu::Malformed),
        }
    }

    pub fn to_frame(self, source: MacAddr) -> Vec<u8> {
        let header = [&DESTINATION[..], &source.0, &ethertype::SLOW_PROTOCOLS.to_be_bytes()];
        let mut frame = header.concat();
        let mut append = |subtype, body: &[u8]| {
            frame.extend([subtype, VERSION]);
            frame.extend(body);
        };
        match self {
            Self::Lacp { actor, partner } => {
                let body = LacpBody {
                    actor: InfoTlv::new(ACTOR, &actor),
                    partner: InfoTlv::new(PARTNER, &partner),
                    collector: COLLECTOR,
                    ..LacpBody::new_zeroed()
                };
                append(LACP_SUBTYPE, body.as_bytes());
            }
            Self::Marker(id) => append(MARKER_SUBTYPE, MarkerBody { tag: MARKER, id }.as_bytes()),
            Self::MarkerResponse(id) => {
                append(MARKER_SUBTYPE, MarkerBody { tag: MARKER_RESPONSE, id }.as_bytes());
            }
        }
        frame.resize(FRAME_LEN, 0);
        frame
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn info() -> impl Strategy<Value = LacpInfo> {
        any::<[u8; 20]>().prop_map(|bytes| {
            let tlv: InfoTlv = zerocopy::transmute!(bytes);
            tlv.info(tlv.tag).unwrap()
        })
    }

    #[test]
    fn an_lacpdu_has_the_standard_layout() {
        let actor = LacpInfo {
            system_priority: 0xfffe,
            system: MacAddr([2, 0, 0, 0, 0, 9]),
            key: 0x0102,
            port_priority: 0x0304,
            port: 0x0506,
            state: LacpState::ACTIVITY | LacpState::AGGREGATION | LacpState::EXPIRED,
        };
        let frame = Pdu::Lacp { actor, partner: LacpInfo::default() }.to_frame(MacAddr([4; 6]));
        assert_eq!(frame[..16], [1, 0x80, 0xc2, 0, 0, 2, 4, 4, 4, 4, 4, 4, 0x88, 9, 1, 1]);
        assert_eq!(frame[16..33], [1, 20, 0xff, 0xfe, 2, 0, 0, 0, 0, 9, 1, 2, 3, 4, 5, 6, 0x85]);
        assert_eq!(
            (&frame[36..38], &frame[56..58], frame.len()),
            (&[2, 20][..], &[3, 16][..], 124)
        );
    }

    #[test]
    fn damage_is_told_from_later_versions_and_other_protocols() {
        let pdu = Pdu::Lacp { actor: LacpInfo::default(), partner: LacpInfo::default() };
        let with = |index: usize, byte| {
            let mut frame = pdu.to_frame(MacAddr::ZERO);
            frame[index] = byte;
            Pdu::parse(&frame)
        };
        for (index, byte) in [(14, 0), (14, 11), (15, 0), (16, 2), (17, 19), (36, 1), (37, 0)] {
            assert_eq!(with(index, byte), Err(NoPdu::Malformed), "byte {index} = {byte}");
        }
        assert_eq!(with(15, 2), Ok(pdu));
        assert_eq!(with(14, 3), Err(NoPdu::OtherProtocol));
        for length in 0..FRAME_LEN {
            assert_eq!(Pdu::parse(&pdu.to_frame(MacAddr::ZERO)[..length]), Err(NoPdu::Malformed));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn every_pdu_survives_the_wire(actor in info(), partner in info(), id: MarkerId) {
            for pdu in [Pdu::Lacp { actor, partner }, Pdu::Marker(id), Pdu::MarkerResponse(id)] {
                prop_assert_eq!(Pdu::parse(&pdu.to_frame(actor.system)), Ok(pdu));
            }
        }

        #[test]
        fn whatever_parses_keeps_its_meaning(body in prop::collection::vec(
            prop_oneof![1..3u8, Just(16), Just(20), any::<u8>()], 0..140,
        )) {
            if let Ok(pdu) = Pdu::parse(&body) {
                prop_assert_eq!(Pdu::parse(&pdu.to_frame(MacAddr::ZERO)), Ok(pdu));
            }
        }
    }
}
