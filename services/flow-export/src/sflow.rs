//! An sFlow version 5 agent. Each interface of the bridge is a data source.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::BufMut;
use troupe_config::SflowSettings;
use troupe_mail::Sample;
use troupe_views::{Bridge, ExportProtocol, Iface, SampleCookie, Topology};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::time::Time;

use crate::stream::{MAX_DATAGRAM, Stream};

/// The header is longest with an IPv6 agent address.
const MAX_HEADER_LEN: usize = 40;
/// sFlow's frame lengths include the checksum, which we never see.
const FCS_LEN: u32 = 4;
const UNKNOWN: u32 = u32::MAX;

const FLOW_SAMPLE: u32 = 1;
const COUNTER_SAMPLE: u32 = 2;
const RAW_HEADER: u32 = 1;
const INTERFACE_COUNTERS: u32 = 1;
const PORT_NAME: u32 = 1005;

struct Source {
    iface: Arc<Iface>,
    /// Frames that the interface had received when it became a source.
    received_before: u64,
    pool: u64,
    drops: u32,
    flow_samples: u32,
    counter_samples: u32,
}

pub struct Agent {
    pub address: IpAddr,
    /// Tells the bridges of one host apart.
    sub_agent: u32,
    header: usize,
    polling: Duration,
    next_poll: Time,
    sources: BTreeMap<u32, Source>,
    /// How many of the bridge's lost samples some source has reported.
    lost: u64,
    samples: Vec<u8>,
    sample_count: usize,
}

impl Agent {
    pub fn new(settings: &SflowSettings, bridge: &Bridge, stream: &Stream) -> Self {
        Self {
            address: Ipv4Addr::UNSPECIFIED.into(),
            sub_agent: bridge.id.0,
            header: settings.header,
            polling: settings.polling,
            next_poll: Time(0),
            sources: BTreeMap::new(),
            lost: stream.counters.usage.lost.load(Relaxed),
            samples: Vec::new(),
            sample_count: 0,
        }
    }

    pub fn follow(&mut self, topology: &Topology, bridge: &Bridge) {
        let mut old = std::mem::take(&mut self.sources);
        for iface in topology.ifaces_of(bridge).filter(|iface| iface.is_attached()).cloned() {
            let index = ExportProtocol::Sflow.number(&iface);
            let known = old.remove(&index);
            let source = match known.filter(|it| Arc::ptr_eq(&it.iface.counters, &iface.counters)) {
                Some(known) => Source { iface, ..known },
                None => Source {
                    received_before: iface.counters.rx.traffic().packets,
                    iface,
                    pool: 0,
                    drops: 0,
                    flow_samples: 0,
                    counter_samples: 0,
                },
            };
            self.sources.insert(index, source);
        }
    }

    pub fn sample(&mut self, cookie: SampleCookie, frame: &Sample, stream: &mut Stream, now: Time) {
        let (input, output) = (cookie.passage.input, cookie.passage.exit.pack());
        let Some(source) = self.sources.get_mut(&input) else { return };
        // The counter lags behind cached traffic, yet every sample is of a new frame.
        let received = source.iface.counters.rx.traffic().packets - source.received_before;
        source.pool = received.max(source.pool + 1);
        let lost = stream.counters.usage.lost.load(Relaxed);
        source.drops = source.drops.wrapping_add((lost - self.lost) as u32);
        self.lost = lost;

        let (sequence, pool) = (next(&mut source.flow_samples), source.pool as u32);
        let mut body =
            words(&[sequence, input, cookie.sampling, pool, source.drops, input, output]);
        const ETHERNET: u32 = 1;
        let mut header = words(&[ETHERNET, frame.length as u32 + FCS_LEN, FCS_LEN]);
        put_opaque(&mut header, &frame.header[..frame.header.len().min(self.header)]);
        put_records(&mut body, &[(RAW_HEADER, header)]);
        self.add(FLOW_SAMPLE, &body, stream, now);
    }

    pub fn deadline(&self) -> Option<Time> {
        (!self.polling.is_zero()).then_some(self.next_poll)
    }

    /// Samples the counters, if that is due.
    pub fn poll(&mut self, stream: &mut Stream, now: Time) {
        if self.deadline().is_none_or(|due| now < due) {
            return;
        }
        self.next_poll = now + self.polling;
        let mut sources = std::mem::take(&mut self.sources);
        for (&index, Source { iface, counter_samples, .. }) in &mut sources {
            let mut body = words(&[next(counter_samples), index]);
            let mut name = Vec::new();
            put_opaque(&mut name, iface.name.as_bytes());
            let counters = (INTERFACE_COUNTERS, interface_counters(index, iface));
            // The name goes last: Wireshark misreads whatever follows a record that it does not know.
            put_records(&mut body, &[counters, (PORT_NAME, name)]);
            self.add(COUNTER_SAMPLE, &body, stream, now);
        }
        self.sources = sources;
    }

    /// Ends the datagram that is being filled.
    pub fn flush(&mut self, stream: &mut Stream, now: Time) {
        let count = std::mem::take(&mut self.sample_count);
        if count == 0 {
            return;
        }
        let mut out = match self.address {
            IpAddr::V4(address) => words(&[5, 1, address.to_bits()]),
            IpAddr::V6(address) => [&words(&[5, 2])[..], &address.octets()].concat(),
        };
        let sequence = stream.datagrams().wrapping_add(1);
        out.extend(words(&[self.sub_agent, sequence, stream.uptime_millis(now), count as u32]));
        out.append(&mut self.samples);
        stream.push(out, count);
    }

    fn add(&mut self, format: u32, body: &[u8], stream: &mut Stream, now: Time) {
        let sample_len = 2 * size_of::<u32>() + body.len();
        if MAX_HEADER_LEN + self.samples.len() + sample_len > MAX_DATAGRAM {
            self.flush(stream, now);
        }
        self.samples.put_u32(format);
        put_opaque(&mut self.samples, body);
        self.sample_count += 1;
    }
}

fn interface_counters(index: u32, iface: &Iface) -> Vec<u8> {
    const ETHERNET_CSMACD: u32 = 6;
    const FULL_DUPLEX: u32 = 1;
    const HALF_DUPLEX: u32 = 2;
    let counters = &iface.counters;
    let dropped = |reason| counters.drops.of(reason).counter.traffic().packets;
    let on_input = DropReason::ALL.iter().filter(|&&reason| reason != DropReason::OutputFull);
    let in_discards: u64 = on_input.map(|&reason| dropped(reason)).sum();
    let is_admin_up = iface.link().is_some_and(|link| link.admin_up);
    let status = u32::from(is_admin_up) | u32::from(iface.is_up()) << 1;
    let (rx, tx) = (counters.rx.traffic(), counters.tx.traffic());
    let is_half_duplex = iface.speed().is_some_and(|speed| speed.is_half_duplex);

    let mut out = words(&[index, ETHERNET_CSMACD]);
    out.put_u64(iface.speed().map_or(0, |speed| speed.bits_per_second()));
    out.extend(words(&[if is_half_duplex { HALF_DUPLEX } else { FULL_DUPLEX }, status]));
    // Multicast and broadcast are counted with unicast.
    out.put_u64(rx.bytes);
    out.extend(words(&[rx.packets as u32, UNKNOWN, UNKNOWN, in_discards as u32, UNKNOWN, UNKNOWN]));
    out.put_u64(tx.bytes);
    let (out_discards, promiscuous) = (dropped(DropReason::OutputFull) as u32, 1);
    out.extend(words(&[tx.packets as u32, UNKNOWN, UNKNOWN, out_discards, UNKNOWN, promiscuous]));
    out
}

fn next(sequence: &mut u32) -> u32 {
    *sequence = sequence.wrapping_add(1);
    *sequence
}

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_be_bytes()).collect()
}

/// XDR's bytes of variable length.
fn put_opaque(out: &mut Vec<u8>, bytes: &[u8]) {
    out.put_u32(bytes.len() as u32);
    out.put_slice(bytes);
    out.put_bytes(0, bytes.len().next_multiple_of(4) - bytes.len());
}

fn put_records(out: &mut Vec<u8>, records: &[(u32, Vec<u8>)]) {
    out.put_u32(records.len() as u32);
    for (format, body) in records {
        out.put_u32(*format);
        put_opaque(out, body);
    }
}
