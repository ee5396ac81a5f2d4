//! IPFIX over UDP, after RFC 7011.

use std::time::Duration;

use bytes::BufMut;
use troupe_config::IpfixSettings;
use troupe_views::Exit;
use troupe_vocabulary::flow::{VLAN_VID_MASK, ethertype};
use troupe_vocabulary::time::Time;

use crate::cache::Record;
use crate::stream::{MAX_DATAGRAM, Moment, Stream};

/// A collector that starts late can read nothing until the templates come again.
const TEMPLATE_INTERVAL: Duration = Duration::from_secs(10);
const HEADER_LEN: usize = 16;
const SET_HEADER_LEN: usize = 4;
const TEMPLATE_SET: u16 = 2;

struct Row<'a> {
    record: &'a Record,
    point: u32,
    now: Moment,
}

/// An information element's number in IANA's registry, its length, and its value.
struct Element(u16, u16, fn(&Row<'_>) -> u128);

const COMMON: &[Element] = &[
    Element(138, 4, |row| row.point.into()), // observationPointId
    Element(10, 4, |row| row.record.label.passage.input.into()), // ingressInterface
    Element(14, 4, egress_interface),
    Element(56, 6, |row| row.record.label.eth_src.into()), // sourceMacAddress
    Element(80, 6, |row| row.record.label.eth_dst.into()), // destinationMacAddress
    Element(256, 2, |row| row.record.label.eth_type.into()), // ethernetType
    Element(58, 2, |row| (row.record.label.vlan_tci & VLAN_VID_MASK).into()), // vlanId
    Element(244, 1, |row| (row.record.label.vlan_tci >> 13).into()), // dot1qPriority
    Element(152, 8, |row| row.now.epoch_millis(row.record.usage.first).into()), // flowStart...
    Element(153, 8, |row| row.now.epoch_millis(row.record.usage.last).into()), // flowEnd...
    Element(2, 8, |row| row.record.usage.traffic.packets.into()), // packetDeltaCount
    Element(352, 8, |row| row.record.usage.traffic.bytes.into()), // layer2OctetDeltaCount
    Element(136, 1, |row| row.record.end as u128),         // flowEndReason
];
const IP: &[Element] = &[
    Element(1, 8, |row| row.record.ip_bytes().into()), // octetDeltaCount
    Element(4, 1, |row| row.record.label.ip_proto.into()), // protocolIdentifier
    Element(5, 1, |row| row.record.label.ip_tos.into()), // ipClassOfService
    Element(7, 2, |row| row.record.label.src_port.into()), // sourceTransportPort
    Element(11, 2, |row| row.record.label.dst_port.into()), // destinationTransportPort
];
const IPV4: &[Element] = &[
    Element(8, 4, |row| row.record.label.ip_src), // sourceIPv4Address
    Element(12, 4, |row| row.record.label.ip_dst), // destinationIPv4Address
    Element(32, 2, |row| row.record.label.icmp.into()), // icmpTypeCodeIPv4
];
const IPV6: &[Element] = &[
    Element(27, 16, |row| row.record.label.ip_src), // sourceIPv6Address
    Element(28, 16, |row| row.record.label.ip_dst), // destinationIPv6Address
    Element(139, 2, |row| row.record.label.icmp.into()), // icmpTypeCodeIPv6
];

fn egress_interface(row: &Row<'_>) -> u128 {
    match row.record.label.passage.exit {
        Exit::One(number) => number.into(),
        Exit::Dropped | Exit::Switch | Exit::Many(_) => 0,
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Template {
    Ethernet = 256,
    Ipv4,
    Ipv6,
}

impl Template {
    fn of(record: &Record) -> Self {
        match record.label.eth_type {
            ethertype::IPV4 => Self::Ipv4,
            ethertype::IPV6 => Self::Ipv6,
            _ => Self::Ethernet,
        }
    }

    fn elements(self) -> impl Iterator<Item = &'static Element> {
        let groups: [&[Element]; 3] = match self {
            Self::Ethernet => [COMMON, &[], &[]],
            Self::Ipv4 => [COMMON, IP, IPV4],
            Self::Ipv6 => [COMMON, IP, IPV6],
        };
        groups.into_iter().flatten()
    }

    fn record_len(self) -> usize {
        self.elements().map(|element| usize::from(element.1)).sum()
    }
}

pub struct Ipfix {
    domain: u32,
    point: u32,
    templates_due: Time,
}

impl Ipfix {
    pub fn new(settings: &IpfixSettings) -> Self {
        Self {
            domain: settings.obs_domain_id,
            point: settings.obs_point_id,
            templates_due: Time(0),
        }
    }

    /// Makes the next message start with the templates.
    pub fn repeat_templates(&mut self) {
        self.templates_due = Time(0);
    }

    pub fn encode(&mut self, records: &mut [Record], stream: &mut Stream, now: Moment) {
        records.sort_by_key(Template::of);
        for mut rest in records.chunk_by(|a, b| Template::of(a) == Template::of(b)) {
            while let Some(template) = rest.first().map(Template::of) {
                let mut sets = Vec::new();
                if now.time >= self.templates_due {
                    self.templates_due = now.time + TEMPLATE_INTERVAL;
                    put_set(&mut sets, TEMPLATE_SET, &templates());
                }
                let room = MAX_DATAGRAM - HEADER_LEN - sets.len() - SET_HEADER_LEN;
                let rows;
                (rows, rest) = rest.split_at(rest.len().min(room / template.record_len()));
                put_set(&mut sets, template as u16, &self.data(template, rows, now));

                let mut out = Vec::with_capacity(HEADER_LEN + sets.len());
                out.put_u16(10);
                out.put_u16((HEADER_LEN + sets.len()) as u16);
                out.put_u32(now.since_epoch.as_secs() as u32);
                out.put_u32(stream.records());
                out.put_u32(self.domain);
                out.put_slice(&sets);
                stream.push(out, rows.len());
            }
        }
    }

    fn data(&self, template: Template, records: &[Record], now: Moment) -> Vec<u8> {
        let mut out = Vec::new();
        for row in records.iter().map(|record| Row { record, point: self.point, now }) {
            for Element(_, length, value) in template.elements() {
                out.put_slice(&value(&row).to_be_bytes()[16 - usize::from(*length)..]);
            }
        }
        out
    }
}

fn templates() -> Vec<u8> {
    let mut out = Vec::new();
    for template in [Template::Ethernet, Template::Ipv4, Template::Ipv6] {
        out.put_u16(template as u16);
        out.put_u16(template.elements().count() as u16);
        for &Element(id, length, _) in template.elements() {
            out.put_u16(id);
            out.put_u16(length);
        }
    }
    out
}

fn put_set(out: &mut Vec<u8>, id: u16, body: &[u8]) {
    out.put_u16(id);
    out.put_u16((SET_HEADER_LEN + body.len()) as u16);
    out.put_slice(body);
}
