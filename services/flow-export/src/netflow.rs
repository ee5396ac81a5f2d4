//! NetFlow version 5.

use bytes::BufMut;
use troupe_config::NetflowSettings;
use troupe_views::Exit;

use crate::cache::Record;
use crate::stream::{MAX_DATAGRAM, Moment, Stream};

const HEADER_LEN: usize = 24;
const RECORD_LEN: usize = 48;
const PER_DATAGRAM: usize = (MAX_DATAGRAM - HEADER_LEN) / RECORD_LEN;
const SEVERAL_PORTS: u16 = 0xffff;

pub struct Netflow {
    engine_type: u8,
    engine_id: u8,
    add_id_to_interface: bool,
}

impl Netflow {
    pub fn new(settings: &NetflowSettings, datapath_id: u64) -> Self {
        Self {
            engine_type: settings.engine_type.unwrap_or(datapath_id as u8),
            engine_id: settings.engine_id.unwrap_or(datapath_id as u8),
            add_id_to_interface: settings.add_id_to_interface,
        }
    }

    pub fn encode(&self, records: &[Record], stream: &mut Stream, now: Moment) {
        let mut parts = records.iter().flat_map(split).peekable();
        while parts.peek().is_some() {
            let parts: Vec<_> = parts.by_ref().take(PER_DATAGRAM).collect();
            let mut out = Vec::with_capacity(HEADER_LEN + parts.len() * RECORD_LEN);
            out.put_u16(5);
            out.put_u16(parts.len() as u16);
            out.put_u32(stream.uptime_millis(now.time));
            out.put_u32(now.since_epoch.as_secs() as u32);
            out.put_u32(now.since_epoch.subsec_nanos());
            out.put_u32(stream.records());
            // Then the sampling interval: none.
            out.put_slice(&[self.engine_type, self.engine_id, 0, 0]);
            parts.iter().for_each(|part| self.put_record(&mut out, part, stream));
            stream.push(out, parts.len());
        }
    }

    fn put_record(&self, out: &mut Vec<u8>, part: &Part<'_>, stream: &Stream) {
        let Record { label, usage, .. } = part.record;
        out.put_u32(label.ip_src as u32);
        out.put_u32(label.ip_dst as u32);
        // The next hop.
        out.put_u32(0);
        out.put_u16(self.interface(label.passage.input as u16));
        out.put_u16(self.interface(match label.passage.exit {
            Exit::Dropped | Exit::Switch => 0,
            Exit::One(number) => number as u16,
            Exit::Many(_) => SEVERAL_PORTS,
        }));
        out.put_u32(part.packets);
        out.put_u32(part.bytes);
        out.put_u32(stream.uptime_millis(usage.first));
        out.put_u32(stream.uptime_millis(usage.last));
        out.put_u16(label.src_port);
        out.put_u16(label.dst_port | label.icmp);
        // After padding and the TCP flags.
        out.put_slice(&[0, 0, label.ip_proto, label.ip_tos]);
        // Autonomous systems, prefix lengths and padding.
        out.put_bytes(0, 8);
    }

    fn interface(&self, port: u16) -> u16 {
        match self.add_id_to_interface {
            true => u16::from(self.engine_id) << 9 | port & 0x1ff,
            false => port,
        }
    }
}

struct Part<'a> {
    record: &'a Record,
    packets: u32,
    bytes: u32,
}

/// The counters have 32 bits, so a larger flow is spread over several records.
fn split(record: &Record) -> impl Iterator<Item = Part<'_>> {
    let (packets, bytes) = (record.usage.traffic.packets, record.ip_bytes());
    let count = packets.max(bytes).div_ceil(u32::MAX.into());
    (0..count).map(move |index| {
        let share = |total: u64| (total / count + u64::from(index < total % count)) as u32;
        Part { record, packets: share(packets), bytes: share(bytes) }
    })
}
