//! The datapath alone, between veth pairs in a private namespace.

#![cfg(test)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::net::if_::if_nametoindex;
use nix::sched::{CloneFlags, unshare};
use troupe_datapath::{Datapath, Device, FlowId, FlowOp, FlowSpec, PacketIo, PortSource, Upcalls};
use troupe_views::{Topology, View};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Field, FlowKey, FlowMask, Packet};
use troupe_vocabulary::ids::IfaceId;

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: both calls are passed on unchanged.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Frames are sent from `SENDER`, switched from `INPUT` to `OUTPUT`, and arrive at `SINK`.
const SENDER: IfaceId = IfaceId(1);
const INPUT: IfaceId = IfaceId(2);
const OUTPUT: IfaceId = IfaceId(3);
const SINK: IfaceId = IfaceId(4);

#[derive(Default)]
struct Misses(Vec<(FlowKey, Vec<u8>)>);

impl Upcalls for Misses {
    fn miss(
        &mut self,
        packet: Packet<'_>,
        _: &dyn Fn(&FlowMask, &[Action]) -> bool,
        _: &mut Vec<Action>,
    ) {
        self.0.push((*packet.key, packet.frame.to_vec()));
    }

    /// The cookie takes the place of the metadata, which is zero in a datapath.
    fn sample(&mut self, packet: Packet<'_>, cookie: u128) {
        self.0.push((FlowKey { tun_id: cookie as u64, ..*packet.key }, packet.frame.to_vec()));
    }
}

struct Bench {
    datapath: Arc<dyn Datapath>,
    packets: Box<dyn PacketIo>,
    sources: Vec<Arc<dyn PortSource>>,
    topology: View<Topology>,
}

impl Bench {
    /// The first ports to be attached get rings, so `others` can leave ours without.
    fn new(others: u32) -> Option<Self> {
        if unshare(CloneFlags::CLONE_NEWNET).is_err() {
            assert!(std::env::var_os("CI").is_none(), "this test needs root");
            eprintln!("skipped: this test needs root");
            return None;
        }
        let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
        let topology = View::<Topology>::default();
        let datapath = troupe_userspace::open("/run/test".as_ref(), topology.clone()).unwrap();
        let mut ports = datapath.ports().unwrap();
        let mut sources = Vec::new();
        for near in (1..4 + others).step_by(2).rev() {
            let far = near + 1;
            let script = format!(
                "ip link add v{near} up type veth peer name v{far} && ip link set v{far} up"
            );
            assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
            for number in [far, near] {
                let name = format!("v{number}");
                let device = Device::Existing { ifindex: if_nametoindex(name.as_str()).unwrap() };
                sources.insert(0, ports.attach(IfaceId(number), &name, device).unwrap().source);
            }
        }
        let packets = datapath.packets().unwrap();
        Some(Self { datapath, packets, sources, topology })
    }

    fn cache(&self, recirc_id: u32, actions: &[Action]) {
        let key = FlowKey { in_port: INPUT.0, recirc_id, ..FlowKey::default() };
        let mask = FlowMask(FlowKey { in_port: !0, recirc_id: !0, ..FlowKey::default() });
        let id = FlowId(recirc_id.into());
        let spec = FlowSpec { id, key: &key, mask: &mask, context: &[], actions: &actions.into() };
        self.datapath.flows().unwrap().apply(&[FlowOp::Add(spec)]);
    }

    fn send(&self, frames: &[Vec<u8>]) {
        let frames: Vec<_> = frames.iter().map(|frame| (SENDER, frame.as_slice())).collect();
        self.datapath.sender().unwrap().send(&frames);
    }

    fn receive(&mut self, iface: IfaceId, count: usize) -> Misses {
        let (started, mut misses, mut received) = (Instant::now(), Misses::default(), 0);
        while received < count {
            assert!(started.elapsed() < Duration::from_secs(30), "{received} of {count} came");
            received +=
                self.packets.receive(&*self.sources[iface.0 as usize - 1], &mut misses).unwrap();
        }
        assert_eq!(received, count);
        misses
    }

    fn arrivals(&mut self, count: usize) -> Vec<Vec<u8>> {
        self.receive(SINK, count).0.into_iter().map(|(_, frame)| frame).collect()
    }

    fn drops(&self, reason: DropReason) -> u64 {
        self.topology.load().stray_drops.of(reason).counter.traffic().packets
    }
}

fn udp(len: usize) -> Vec<u8> {
    let mut frame: Vec<_> = (0..len).map(|index| (index + len) as u8).collect();
    frame[12..24].copy_from_slice(&[8, 0, 0x45, 0, 0, 0, 0, 0, 0, 0, 64, 17]);
    frame
}

fn tagged(frame: &[u8]) -> Vec<u8> {
    [&frame[..12], &[0x81, 0, 0, 7], &frame[12..]].concat()
}

#[test]
fn cached_frames_of_every_size_keep_their_order_and_cost_no_allocation() {
    for others in [0, 16] {
        let Some(mut bench) = Bench::new(others) else { return };
        let push = Action::PushVlan { tpid: 0x8100, tci: 0x1007 };
        bench.cache(0, &[Action::Hash { basis: 0 }, Action::Recirculate(1)]);
        bench.cache(
            1,
            &[Action::Clone([push, Action::Output(OUTPUT)].into()), Action::Output(OUTPUT)],
        );
        let frames: Vec<_> =
            (150..200).flat_map(|len| [udp(len), udp(1664 - len), udp(60)]).collect();
        let expected: Vec<_> =
            frames.iter().flat_map(|frame| [tagged(frame), frame.clone()]).collect();
        let allocations = [(); 2].map(|()| {
            bench.send(&frames);
            let before = ALLOCATIONS.get();
            assert!(bench.receive(INPUT, frames.len()).0.is_empty());
            let allocations = ALLOCATIONS.get() - before;
            assert!(bench.arrivals(expected.len()) == expected);
            allocations
        });
        assert!(allocations[0] > 0 && allocations[1] == 0, "{allocations:?}");
    }
}

#[test]
fn a_recirculated_miss_is_whole_and_has_its_hash() {
    let Some(mut bench) = Bench::new(0) else { return };
    bench.cache(0, &[Action::PopVlan, Action::Hash { basis: 5 }, Action::Recirculate(9)]);
    bench.send(&[tagged(&udp(1000))]);
    let [(key, frame)] = &bench.receive(INPUT, 1).0[..] else { panic!("not one miss") };
    assert_eq!((key.iface(), key.recirc_id, key.vlan_tci), (INPUT, 9, [0, 0]));
    assert_eq!((key.dp_hash, frame), (troupe_packet::flow_hash(key, 5), &udp(1000)));
}

#[test]
fn samples_show_the_frame_as_it_is_then_and_at_their_rate() {
    let Some(mut bench) = Bench::new(0) else { return };
    let sample = |one_in, cookie| Action::Sample { one_in, cookie: Box::new(cookie) };
    bench.cache(0, &[sample(1, 1), Action::PopVlan, sample(4, 2), Action::Output(OUTPUT)]);
    bench.send(&vec![tagged(&udp(300)); 400]);
    let samples = bench.receive(INPUT, 400).0;
    let count = |cookie, frame: Vec<u8>| {
        let is_it =
            |it: &&(FlowKey, _)| (it.0.tun_id, it.0.iface()) == (cookie, INPUT) && it.1 == frame;
        samples.iter().filter(is_it).count()
    };
    assert_eq!(count(1, tagged(&udp(300))), 400);
    // Seven standard deviations.
    assert!((40..160).contains(&count(2, udp(300))));
    assert_eq!(bench.arrivals(400), vec![udp(300); 400]);
}

#[test]
fn every_loss_is_counted() {
    let Some(mut bench) = Bench::new(0) else { return };
    let bad_write = Action::set(Field::MplsLse, 1, !0);
    bench.cache(0, &[Action::Recirculate(1), Action::Output(IfaceId(99)), bad_write]);
    bench.cache(1, &[Action::Recirculate(1)]);
    bench.send(&[udp(1600), udp(60)]);
    bench.receive(INPUT, 1);
    use DropReason::*;
    assert_eq!([TooBig, TranslationLimit, OutputDown, Malformed].map(|it| bench.drops(it)), [1; 4]);

    bench.send(&vec![udp(60); 3000]);
    bench.datapath.ports().unwrap().count_losses(&Default::default()).unwrap();
    let lost = bench.datapath.stats().unwrap().lost;
    assert!(lost > 0 && lost == bench.drops(ReceiveOverflow));
    bench.receive(INPUT, 3000 - lost as usize);
}
