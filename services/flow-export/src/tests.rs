//! What the scenarios cannot reach: long times, huge counts and full tables.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use troupe_config::{IpfixSettings, NetflowSettings};
use troupe_runtime::Mailbox;
use troupe_views::{
    Exit, ExportCounters, ExportProtocol, FlowLabel, ForwardingPath, SampleCookie, Usage,
    UsageQueue,
};
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::flow::ethertype;
use troupe_vocabulary::ids::BridgeId;
use troupe_vocabulary::time::Time;

use crate::cache::{End, FlowCache, Record};
use crate::ipfix::Ipfix;
use crate::netflow::Netflow;
use crate::stream::{MAX_DATAGRAM, Moment, Stream};

fn at(seconds: u64) -> Time {
    Time(0) + Duration::from_secs(seconds)
}

fn moment(seconds: u64) -> Moment {
    Moment { time: at(seconds), since_epoch: Duration::from_secs(1_000_000 + seconds) }
}

fn label(ip_src: u128) -> FlowLabel {
    FlowLabel { ip_src, eth_type: ethertype::IPV4, framing: 14, ..FlowLabel::default() }
}

fn one_frame(seconds: u64) -> Usage {
    Usage::at(at(seconds), Traffic::one(100))
}

fn stream() -> Stream {
    Stream::new(Arc::new(ExportCounters::new(UsageQueue::new(|| ()), Time(0))))
}

fn word(bytes: &[u8], offset: usize) -> u64 {
    u32::from_be_bytes(bytes[offset..offset + 4].try_into().unwrap()).into()
}

#[test]
fn a_flow_ends_when_it_is_idle_or_old_or_finds_no_room() {
    let mut cache = FlowCache::new(Duration::from_secs(60), 2);
    let mut ended = Vec::new();
    cache.add(label(1), one_frame(0));
    for second in 0..=60 {
        cache.add(label(2), one_frame(second));
        if second == 3 {
            cache.add(label(3), one_frame(second));
        }
        cache.expire(at(second));
        let summary = |it: Record| (second, it.label.ip_src, it.usage.traffic.packets, it.end);
        ended.extend(cache.due.drain(..).map(summary));
    }
    assert_eq!(ended, [(3, 3, 1, End::CacheFull), (15, 1, 1, End::Idle), (60, 2, 61, End::Active)]);
    assert_eq!(cache.deadline(), None);
}

#[test]
fn a_full_usage_queue_counts_what_it_loses_and_wakes_the_actor_once() {
    let mailbox = Mailbox::new("test", 0);
    let waker = mailbox.clone();
    let queue = UsageQueue::new(move || _ = waker.offer(()));
    for source in 0..UsageQueue::CAPACITY as u128 + 3 {
        queue.add(&label(source), one_frame(0));
    }
    assert_eq!((queue.lost.load(Relaxed), mailbox.status().depth()), (3, 1));
    assert_eq!(queue.drain().count(), UsageQueue::CAPACITY);
    queue.add(&label(0), one_frame(0));
    assert_eq!((queue.drain().count(), mailbox.status().depth()), (1, 2));
}

#[test]
fn netflow_spreads_a_huge_flow_over_records_that_add_up() {
    let (packets, ip_bytes) = (100_000_007, 150_000_000_011);
    let usage = Usage::at(at(1), Traffic { packets, bytes: ip_bytes + 14 * packets });
    let (mut stream, record) = (stream(), Record { label: label(1), usage, end: End::Active });
    Netflow::new(&NetflowSettings::new(Vec::new()), 0).encode(&[record], &mut stream, moment(2));
    let records = stream.queue.iter().flat_map(|datagram| datagram[24..].chunks(48));
    let totals = records.fold((0, 0), |sum, it| (sum.0 + word(it, 16), sum.1 + word(it, 20)));
    assert_eq!(totals, (packets, ip_bytes));
    assert_eq!(Vec::from_iter(stream.queue.iter().map(|it| word(it, 16))), [0, 28]);
}

#[test]
fn ipfix_repeats_its_templates_and_keeps_messages_small() {
    let (mut stream, mut ipfix) = (stream(), Ipfix::new(&IpfixSettings::new(Vec::new())));
    let label = FlowLabel { eth_type: ethertype::IPV6, ..label(1) };
    let mut template_sets = |second| {
        let mut records = [Record { label, usage: one_frame(second), end: End::Active }; 100];
        ipfix.encode(&mut records, &mut stream, moment(second));
        assert!(stream.queue.iter().all(|message| message.len() <= MAX_DATAGRAM));
        stream.queue.drain(..).filter(|message| message[16..18] == [0, 2]).count()
    };
    assert_eq!([0, 9, 10].map(&mut template_sets), [1, 0, 1]);
    assert_eq!(stream.records(), 300);
}

#[test]
fn a_cookie_survives_packing() {
    let most = 0xff_ffff;
    for exit in [Exit::Dropped, Exit::Switch, Exit::One(0), Exit::One(most), Exit::Many(u16::MAX)] {
        for protocol in ExportProtocol::ALL {
            let passage = ForwardingPath { input: most, exit };
            let cookie =
                SampleCookie { bridge: BridgeId(7), protocol, sampling: u32::MAX, passage };
            assert_eq!(SampleCookie::unpack(cookie.pack()), Some(cookie));
        }
    }
    assert_eq!(SampleCookie::unpack(u128::MAX), None);
}
