use etherparse::{
    IpHeaders, IpNumber, Ipv4Header, Ipv6FlowLabel, Ipv6Header, PacketBuilder, TcpHeader,
};
use proptest::prelude::*;
use troupe_packet::offload::{GSO_TCPV4, GSO_TCPV6, GSO_UDP, NEEDS_CHECKSUM};
use troupe_vocabulary::flow::{Action, FlowKey, Offload, ethertype, ip_proto};

pub const ADDRESSES: &str = "020000000002 020000000001";

pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect()
}

/// A frame with the usual addresses.
pub fn frame(rest: &str) -> Vec<u8> {
    hex(&format!("{ADDRESSES} {rest}"))
}

pub fn key_of(frame: &[u8]) -> FlowKey {
    let mut key = FlowKey::default();
    troupe_packet::extract(frame, &mut key);
    key
}

pub fn edited(frame: &[u8], offload: &mut Offload, actions: &[Action]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    for action in actions {
        troupe_packet::apply(action, &mut frame, offload).unwrap();
    }
    frame
}

pub fn finished(frame: &[u8], offload: Offload) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    troupe_packet::offload::finish(frame, offload, &mut Vec::new(), |it| frames.push(it.to_vec()))
        .unwrap();
    frames
}

/// A well-formed IP frame, described by its key.
#[derive(Clone, Debug)]
pub struct Sample {
    pub key: FlowKey,
    pub id: u16,
    pub sequence: u32,
    pub payload: Vec<u8>,
}

prop_compose! {
    /// `ICMP` stands for either version's.
    pub fn samples(protocols: &'static [u8])(
        is_ipv4: bool,
        protocol in proptest::sample::select(protocols),
        ethernet: ([u8; 6], [u8; 6]),
        addresses: (u128, u128),
        (tos, ttl, label) in any::<(u8, u8, u32)>(),
        ports: (u16, u16),
        (id, sequence) in any::<(u16, u32)>(),
        payload in proptest::collection::vec(any::<u8>(), 1..200),
    ) -> Sample {
        let mut key = FlowKey { nw_tos: tos, nw_ttl: ttl, nw_proto: protocol, ..FlowKey::default() };
        (key.eth_src, key.eth_dst) = ethernet;
        (key.tp_src, key.tp_dst) = ports;
        if is_ipv4 {
            key.eth_type = ethertype::IPV4;
            (key.nw_src, key.nw_dst) = (addresses.0 as u32, addresses.1 as u32);
        } else {
            (key.eth_type, key.ipv6_label) = (ethertype::IPV6, label >> 12);
            (key.ipv6_src, key.ipv6_dst) = (addresses.0.to_be_bytes(), addresses.1.to_be_bytes());
        }
        match protocol {
            ip_proto::TCP => key.tcp_flags = 0x099,
            ip_proto::ICMP => {
                key.nw_proto = if is_ipv4 { ip_proto::ICMP } else { ip_proto::ICMPV6 };
                (key.tp_src, key.tp_dst) = (ports.0 & 0x7f, ports.1 & 0xff);
            }
            _ => {}
        }
        Sample { key, id, sequence, payload }
    }
}

impl Sample {
    fn is_ipv4(&self) -> bool {
        self.key.eth_type == ethertype::IPV4
    }

    fn ip_headers(&self) -> IpHeaders {
        let key = &self.key;
        if self.is_ipv4() {
            let header = Ipv4Header {
                dscp: (key.nw_tos >> 2).try_into().unwrap(),
                ecn: (key.nw_tos & 3).try_into().unwrap(),
                identification: self.id,
                time_to_live: key.nw_ttl,
                source: key.nw_src.to_be_bytes(),
                destination: key.nw_dst.to_be_bytes(),
                ..Ipv4Header::default()
            };
            return IpHeaders::Ipv4(header, Default::default());
        }
        let header = Ipv6Header {
            traffic_class: key.nw_tos,
            flow_label: Ipv6FlowLabel::try_new(key.ipv6_label).unwrap(),
            hop_limit: key.nw_ttl,
            source: key.ipv6_src,
            destination: key.ipv6_dst,
            ..Ipv6Header::default()
        };
        IpHeaders::Ipv6(header, Default::default())
    }

    pub fn frame(&self) -> Vec<u8> {
        let (key, payload, mut frame) = (&self.key, self.payload.as_slice(), Vec::new());
        let ip = PacketBuilder::ethernet2(key.eth_src, key.eth_dst).ip(self.ip_headers());
        let (kind, code) = (key.tp_src as u8, key.tp_dst as u8);
        match key.nw_proto {
            ip_proto::TCP => {
                let mut tcp = TcpHeader::new(key.tp_src, key.tp_dst, self.sequence, 1000);
                [tcp.fin, tcp.psh, tcp.ack, tcp.cwr] =
                    [0x01, 0x08, 0x10, 0x80].map(|flag| key.tcp_flags & flag != 0);
                ip.tcp_header(tcp).write(&mut frame, payload)
            }
            ip_proto::UDP => ip.udp(key.tp_src, key.tp_dst).write(&mut frame, payload),
            ip_proto::ICMP => ip.icmpv4_raw(kind, code, [1; 4]).write(&mut frame, payload),
            ip_proto::ICMPV6 => ip.icmpv6_raw(kind, code, [1; 4]).write(&mut frame, payload),
            other => ip.write(&mut frame, IpNumber(other), &self.sctp()),
        }
        .unwrap();
        frame
    }

    /// The CRC is worked out bit by bit, as RFC 9260 defines it.
    fn sctp(&self) -> Vec<u8> {
        let ports = [self.key.tp_src, self.key.tp_dst].map(u16::to_be_bytes);
        let mut packet = [ports.as_flattened(), &[1, 2, 3, 4, 0, 0, 0, 0], &self.payload].concat();
        let step = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0x82f6_3b78);
        let crc = packet.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step));
        packet[8..12].copy_from_slice(&(!crc).to_le_bytes());
        packet
    }

    /// The frame as a sender's stack leaves it to a device, to be cut at `gso_size` unless zero.
    pub fn unfinished(&self, gso_size: u16) -> (Vec<u8>, Offload) {
        let mut frame = self.frame();
        let (addresses, start) = if self.is_ipv4() { (26..34, 34) } else { (22..54, 54) };
        let (offset, gso_type) = match self.key.nw_proto {
            ip_proto::TCP => (16, if self.is_ipv4() { GSO_TCPV4 } else { GSO_TCPV6 }),
            ip_proto::UDP => (6, GSO_UDP),
            _ => (8, 0),
        };
        let pseudo_header = etherparse::checksum::Sum16BitWords::new()
            .add_slice(&frame[addresses])
            .add_2bytes([0, self.key.nw_proto])
            .add_2bytes(((frame.len() - start) as u16).to_be_bytes());
        let sum = !pseudo_header.ones_complement();
        frame[start + offset..][..2].copy_from_slice(&sum.to_ne_bytes());
        let offload = Offload {
            flags: NEEDS_CHECKSUM,
            gso_type: if gso_size == 0 { 0 } else { gso_type },
            header_len: 0,
            gso_size,
            csum_start: start as u16,
            csum_offset: offset as u16,
        };
        (frame, offload)
    }

    pub fn segments(&self, size: u16) -> Vec<Vec<u8>> {
        let pieces = self.payload.chunks(size.into());
        let last = pieces.len() - 1;
        let segment = |(index, piece): (usize, &[u8])| {
            let mut key = self.key;
            key.tcp_flags &=
                0x10 | if index == 0 { 0x80 } else { 0 } | if index == last { 9 } else { 0 };
            let sequence = self.sequence.wrapping_add(index as u32 * u32::from(size));
            Self { key, id: self.id.wrapping_add(index as u16), sequence, payload: piece.into() }
                .frame()
        };
        pieces.enumerate().map(segment).collect()
    }
}
