//! IGMP versions 1 to 3, and MLD versions 1 and 2.

use std::net::IpAddr;

use etherparse::{NetSlice, SlicedPacket};
use troupe_vocabulary::flow::ip_proto;

use crate::checksum;

pub const IGMP: u8 = 2;
/// The ICMPv6 types: query, report, done, and version 2's report.
pub const MLD_TYPES: [u8; 4] = [130, 131, 132, 143];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A snooping switch that queries in a router's place has no address.
    Query {
        is_from_router: bool,
    },
    Report(Vec<Record>),
    /// Another protocol that borrows IGMP's number.
    Other,
}

/// Sources are not tracked: a host that wants any of a group's sources gets them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Record {
    Join(IpAddr),
    Leave(IpAddr),
}

/// `None` if the message is cut short, has a wrong checksum, or names no multicast group.
pub fn read(frame: &[u8]) -> Option<Message> {
    let message = match SlicedPacket::from_ethernet(frame).ok()?.net? {
        NetSlice::Ipv4(ip) if ip.payload().ip_number.0 == IGMP => {
            let bytes = ip.payload().payload;
            let is_whole = !ip.payload().fragmented && checksum::sum(bytes) == u16::MAX;
            igmp(is_whole.then_some(bytes)?, !ip.header().source_addr().is_unspecified())
        }
        NetSlice::Ipv6(ip) if ip.payload().ip_number.0 == ip_proto::ICMPV6 => {
            let (header, bytes) = (ip.header(), ip.payload().payload);
            let parts = [&header.source()[..], &header.destination(), bytes].map(checksum::sum);
            let pseudo = [u16::try_from(bytes.len()).ok()?, ip_proto::ICMPV6.into()];
            let is_whole = parts.into_iter().chain(pseudo).fold(0, checksum::add) == u16::MAX;
            mld(is_whole.then_some(bytes)?, !header.source_addr().is_unspecified())
        }
        _ => None,
    }?;
    let is_sound = |(Record::Join(group) | Record::Leave(group)): &Record| group.is_multicast();
    match &message {
        Message::Report(records) if !records.iter().all(is_sound) => None,
        _ => Some(message),
    }
}

/// Whether a listener that hears this report keeps its own back. Those of IGMPv3 and MLDv2 go to
/// addresses that only routers listen to.
pub fn silences_others(frame: &[u8]) -> bool {
    const IGMPV3_REPORT: u8 = 0x22;
    const MLDV2_REPORT: u8 = 143;
    let packet = SlicedPacket::from_ethernet(frame).ok();
    let kind = packet.as_ref().and_then(|packet| packet.ip_payload()?.payload.first().copied());
    !matches!(kind, Some(IGMPV3_REPORT | MLDV2_REPORT))
}

fn igmp(bytes: &[u8], is_from_router: bool) -> Option<Message> {
    let group = IpAddr::from(*bytes.get(4..)?.first_chunk::<4>()?);
    Some(match bytes.first()? {
        0x11 => Message::Query { is_from_router },
        0x12 | 0x16 => Message::Report(vec![Record::Join(group)]),
        0x17 => Message::Report(vec![Record::Leave(group)]),
        0x22 => Message::Report(records::<4>(bytes)?),
        _ => Message::Other,
    })
}

fn mld(bytes: &[u8], is_from_router: bool) -> Option<Message> {
    let group = || Some(IpAddr::from(*bytes.get(8..)?.first_chunk::<16>()?));
    Some(match bytes.first()? {
        130 => group().map(|_| Message::Query { is_from_router })?,
        131 => Message::Report(vec![Record::Join(group()?)]),
        132 => Message::Report(vec![Record::Leave(group()?)]),
        143 => Message::Report(records::<16>(bytes)?),
        _ => Message::Other,
    })
}

/// IGMPv3 and MLDv2 lay their reports out alike, but for the length of an address.
fn records<const ADDRESS: usize>(report: &[u8]) -> Option<Vec<Record>>
where
    IpAddr: From<[u8; ADDRESS]>,
{
    let (&[.., high, low], mut rest) = report.split_first_chunk::<8>()?;
    let mut records = Vec::new();
    for _ in 0..u16::from_be_bytes([high, low]) {
        let (&[kind, auxiliary_words, high, low], body) = rest.split_first_chunk()?;
        let (group, body) = body.split_first_chunk::<ADDRESS>()?;
        let sources = usize::from(u16::from_be_bytes([high, low]));
        rest = body.get(sources * ADDRESS + usize::from(auxiliary_words) * 4..)?;
        records.extend(match (kind, sources) {
            // Is or becomes "include": with no source, that is nothing.
            (1 | 3, 0) => Some(Record::Leave((*group).into())),
            (1 | 3 | 5, 1..) | (2 | 4, _) => Some(Record::Join((*group).into())),
            // Blocking some sources may leave others, so the entry is left to age.
            _ => None,
        });
    }
    Some(records)
}

#[cfg(test)]
mod tests {
    use etherparse::{IpNumber, PacketBuilder};
    use proptest::prelude::*;

    use super::*;

    fn frame(mut igmp: Vec<u8>) -> Vec<u8> {
        if igmp.len() >= 4 {
            igmp[2..4].fill(0);
            let sum = !checksum::sum(&igmp);
            igmp[2..4].copy_from_slice(&sum.to_be_bytes());
        }
        let mut frame = Vec::new();
        let headers =
            PacketBuilder::ethernet2([2; 6], [1; 6]).ipv4([10, 0, 0, 1], [224, 0, 0, 22], 1);
        headers.write(&mut frame, IpNumber(IGMP), &igmp).unwrap();
        frame
    }

    #[test]
    fn a_version_3_report_is_read_whole_or_not_at_all() {
        let report = [
            &[0x22, 0, 0, 0, 0, 0, 0, 4][..],
            &[4, 0, 0, 0, 239, 0, 0, 1],
            &[5, 1, 0, 1, 232, 0, 0, 2, 10, 0, 0, 9, 0, 0, 0, 0],
            &[6, 0, 0, 1, 232, 0, 0, 3, 10, 0, 0, 9],
            &[3, 0, 0, 0, 239, 0, 0, 4],
        ]
        .concat();
        let [first, second, last] =
            [[239, 0, 0, 1], [232, 0, 0, 2], [239, 0, 0, 4]].map(IpAddr::from);
        let expected = vec![Record::Join(first), Record::Join(second), Record::Leave(last)];
        assert_eq!(read(&frame(report.clone())), Some(Message::Report(expected)));
        for cut in 0..report.len() {
            assert_eq!(read(&frame(report[..cut].to_vec())), None, "cut at {cut}");
        }
        let mut damaged = frame(report);
        *damaged.last_mut().unwrap() ^= 1;
        assert_eq!(read(&damaged), None);
    }

    proptest! {
        #[test]
        fn any_report_names_only_multicast_groups(
            kind in prop::sample::select(vec![0x12, 0x16, 0x17, 0x22]),
            body in prop::collection::vec(prop_oneof![0..3_u8, Just(239), any::<u8>()], 0..40),
        ) {
            if let Some(Message::Report(records)) = read(&frame([vec![kind], body].concat())) {
                for Record::Join(group) | Record::Leave(group) in records {
                    prop_assert!(group.is_multicast());
                }
            }
        }
    }
}
