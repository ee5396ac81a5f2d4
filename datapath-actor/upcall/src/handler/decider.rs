//! Decides the frames that miss the cache, and gathers what a batch has to tell other actors.

use std::sync::Arc;
use std::time::Duration;

use metrics::{Counter, counter, describe_counter};
use troupe_datapath::Upcalls;
use troupe_mail::{AdmittedFlow, Sample};
use troupe_pipeline::{Effect, Input, Mode, SlowReason, Translation};
use troupe_views::tables::Pipeline;
use troupe_views::{LearnRequest, Snapshot, Views};
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::flow::{Action, FlowMask, OwnedPacket, Packet};
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};
use troupe_vocabulary::openflow::{PacketIn, PacketOut};
use troupe_vocabulary::time::Time;

use crate::Wiring;
use crate::installer::admission::{Check, Gate};

const LOOP_WARNING_INTERVAL: Duration = Duration::from_secs(10);

/// What one batch leaves to be done.
#[derive(Default)]
pub struct Outbox {
    /// Which installer has the flows of the batch's port.
    pub installer: Option<usize>,
    pub is_filter_used: bool,
    pub admitted: Vec<AdmittedFlow>,
    pub requests: Vec<LearnRequest>,
    pub slow_protocols: Vec<(IfaceId, Vec<u8>)>,
    pub bpdus: Vec<(IfaceId, Vec<u8>)>,
    pub snooped: Vec<(PortId, u16, Vec<u8>)>,
    pub samples: Vec<Sample>,
    pub packet_ins: Vec<(BridgeId, IfaceId, PacketIn)>,
    /// Frames that wait for the learner to have learned, in order.
    pub waiting: Vec<(OwnedPacket, Vec<Action>)>,
}

pub struct Decider {
    wiring: Wiring,
    /// Loaded at a batch's first miss: after its frames were read, so never older than they are.
    batch: Option<(Snapshot, Time)>,
    translation: Translation,
    /// Loaded at the first miss of a batch that could be cached.
    gate: Option<Arc<Option<Gate>>>,
    /// The flows in `outbox.admitted`.
    asked: Vec<u64>,
    outbox: Outbox,
    metrics: Metrics,
    loop_warned: Option<Time>,
}

impl Decider {
    pub fn new(wiring: Wiring) -> Self {
        Self {
            wiring,
            batch: None,
            translation: Translation::default(),
            gate: None,
            asked: Vec::new(),
            outbox: Outbox::default(),
            metrics: Metrics::new(),
            loop_warned: None,
        }
    }

    /// `None` if the batch needed nothing of the handler.
    pub fn end_batch(&mut self) -> Option<Outbox> {
        if self.batch.take().is_none() && self.outbox.samples.is_empty() {
            return None;
        }
        self.gate = None;
        self.asked.clear();
        Some(std::mem::take(&mut self.outbox))
    }

    /// Has the next batch meet these tables in place of the bridge's present ones.
    pub fn use_tables(&mut self, bridge: BridgeId, tables: &Arc<Pipeline>) {
        let mut views = self.wiring.views.snapshot();
        Arc::make_mut(&mut views.pipelines).bridges.insert(bridge, Arc::clone(tables));
        self.batch = Some((views, Time::now()));
    }

    /// Decides a frame that no datapath delivered, and whose flow is therefore not cached.
    pub fn decide_injected(
        &mut self,
        packet: Packet<'_>,
        packet_out: Option<(BridgeId, &PacketOut)>,
    ) -> Vec<Action> {
        let mut actions = Vec::new();
        self.translate(packet, packet_out);
        self.carry_out(packet, &mut actions);
        actions
    }

    fn translate(&mut self, packet: Packet<'_>, packet_out: Option<(BridgeId, &PacketOut)>) {
        let (views, now) =
            self.batch.get_or_insert_with(|| (self.wiring.views.snapshot(), Time::now()));
        let Packet { key, frame, offload, .. } = packet;
        let input = Input { key, frame: Some(frame), offload, now: *now, mode: Mode::Forward };
        let out = &mut self.translation;
        match packet_out {
            Some((bridge, packet_out)) => {
                troupe_pipeline::translate_packet_out(views, input, bridge, packet_out, out);
            }
            None => troupe_pipeline::translate(views, input, out),
        }
        let traffic = Traffic::one(frame.len());
        crate::credit(&views.topology, key, &out.accounts, out.drop, traffic, *now);
    }

    fn carry_out(&mut self, packet: Packet<'_>, actions: &mut Vec<Action>) {
        let outbox = &mut self.outbox;
        for effect in self.translation.effects.drain(..) {
            match effect {
                Effect::Learn(request) if outbox.requests.last() == Some(&request) => {}
                Effect::Learn(request) => outbox.requests.push(request),
                Effect::SlowProtocol(iface) => {
                    outbox.slow_protocols.push((iface, packet.frame.to_vec()));
                }
                Effect::Bpdu(iface) => outbox.bpdus.push((iface, packet.frame.to_vec())),
                Effect::Snoop(port, vlan) => {
                    outbox.snooped.push((port, vlan, packet.frame.to_vec()))
                }
                Effect::PatchLoop(iface) => {
                    warn_of_loop(&self.wiring.views, iface, &mut self.loop_warned)
                }
                Effect::PacketIn(bridge, packet_in) => {
                    outbox.packet_ins.push((bridge, packet.key.iface(), *packet_in));
                }
            }
        }
        // Once one frame waits, those behind it wait too, or they would overtake it.
        if self.translation.waits_for_learner || !outbox.waiting.is_empty() {
            outbox.waiting.push((packet.to_owned(), std::mem::take(&mut self.translation.actions)));
        } else {
            std::mem::swap(actions, &mut self.translation.actions);
        }
    }

    fn admit(&mut self, packet: Packet<'_>, can_cache: &dyn Fn(&FlowMask, &[Action]) -> bool) {
        let Some((views, now)) = &self.batch else { return };
        if let Some(iface) = views.topology.ifaces.get(&packet.key.iface()) {
            iface.counters.upcalls.credit(Traffic::one(packet.frame.len()), *now);
        }
        let Translation { mask, actions, slow, .. } = &self.translation;
        // The frame that a host is learned from is still its flow's first frame.
        if let Some(reason) = slow.filter(|&reason| reason != SlowReason::Learning) {
            return self.metrics.slow(reason);
        }
        let gate = self.gate.get_or_insert_with(|| {
            let installers = self.wiring.mailboxes.installers.mailboxes.load().len();
            let installer = *self.outbox.installer.insert(packet.key.iface().shard(installers));
            self.wiring.gates.of(installer).last()
        });
        // Handlers start a moment before the installers do.
        let Some(gate) = &**gate else { return };
        let Check { fingerprint, is_admitted, needs_report } =
            gate.check(&views.topology.daemon, packet.key, mask);
        self.outbox.is_filter_used |= needs_report;

        if let Some(reason) = slow {
            self.metrics.slow(*reason);
        } else if !is_admitted {
            gate.count_first_frame();
        } else if self.asked.contains(&fingerprint) {
            // An earlier frame of this batch has asked for the flow.
        } else if can_cache(mask, actions) {
            gate.count_admitted();
            self.asked.push(fingerprint);
            self.outbox.admitted.push(AdmittedFlow {
                key: *packet.key,
                mask: *mask,
                context: packet.context.to_vec(),
                missed: *now,
            });
        } else {
            self.metrics.slow(SlowReason::Datapath);
        }
    }
}

impl Upcalls for Decider {
    fn miss(
        &mut self,
        packet: Packet<'_>,
        can_cache: &dyn Fn(&FlowMask, &[Action]) -> bool,
        actions: &mut Vec<Action>,
    ) {
        self.translate(packet, None);
        self.admit(packet, can_cache);
        self.carry_out(packet, actions);
    }

    fn sample(&mut self, Packet { key, frame, .. }: Packet<'_>, cookie: u128) {
        let header = frame[..frame.len().min(Sample::MAX_HEADER)].to_vec();
        self.outbox.samples.push(Sample { cookie, key: *key, length: frame.len(), header });
    }
}

fn warn_of_loop(views: &Views, iface: IfaceId, warned: &mut Option<Time>) {
    let now = Time::now();
    if warned.is_none_or(|at| now - at >= LOOP_WARNING_INTERVAL)
        && let Some(iface) = views.topology.load().ifaces.get(&iface)
    {
        *warned = Some(now);
        tracing::warn!("patch port {:?} closes a loop; frames are cut there", iface.name);
    }
}

struct Metrics {
    slow: [Counter; SlowReason::ALL.len()],
}

impl Metrics {
    fn new() -> Self {
        const SLOW: &str = "troupe_slow_path_packets_total";
        describe_counter!(SLOW, "Misses whose flow could not be cached, by reason.");
        Self { slow: SlowReason::ALL.map(|reason| counter!(SLOW, "reason" => reason.label())) }
    }

    fn slow(&self, reason: SlowReason) {
        self.slow[reason as usize].increment(1);
    }
}
