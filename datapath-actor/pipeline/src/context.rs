//! The record of one translation. Every stage reads and writes it, and it calls none of them.

use std::sync::Arc;

use troupe_views::tables::Pipeline;
use troupe_views::{Bridge, Iface, IfaceCounters, Port, Snapshot};
use troupe_vocabulary::counter::{Account, SharedAccount, Traffic};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Dependency, Field, FlowKey, FlowMask, VLAN_VID_MASK};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::openflow::PortConfig;
use troupe_vocabulary::time::Time;

use crate::translation::{Effect, Input, Mode, Note, SlowReason, Translation};

/// Marks a frame that comes back with its hash. Bonds use numbers of 16 bits.
///
/// A frame that reaches a select group without a hash is only hashed and recirculated, unchanged,
/// and then goes through the tables from the start. So nothing need be kept between the passes.
pub const HASHED: u32 = 0x1_0000;

/// Where the current bridge has sent the frame so far.
#[derive(Clone, Copy, Default)]
pub struct Outputs {
    pub count: u16,
    pub last: Option<IfaceId>,
    pub to_switch: bool,
}

impl Outputs {
    /// `None` stands for an interface that a later pass picks.
    pub fn add(&mut self, iface: Option<IfaceId>) {
        (self.count, self.last) = (self.count.saturating_add(1), iface);
    }
}

/// A frame at a patch port. The bridge beyond is translated once the present stage has returned,
/// and what it yields is put where the frame was sent.
#[derive(Clone)]
pub struct Crossing<'a> {
    pub near: &'a Iface,
    pub flow: FlowKey,
    /// How many actions and notes come before it.
    pub actions: usize,
    pub notes: usize,
    pub depth: usize,
    /// The reason for a drop that was given before it.
    pub drop: Option<DropReason>,
    /// A mirror's copy, whose fate says nothing about the frame's own.
    pub is_copy: bool,
}

#[derive(Debug)]
struct CopyDrop(Arc<IfaceCounters>, DropReason, FlowKey);

impl Account for CopyDrop {
    fn credit(&self, traffic: Traffic, now: Time) {
        self.0.drops.record(self.1, traffic, Some(&self.2), now);
    }
}

pub struct Context<'a> {
    pub views: &'a Snapshot,
    pub input: Input<'a>,
    pub bridge: &'a Bridge,
    /// The interface that the frame counts as coming from; none for a controller's own frame.
    pub in_iface: Option<&'a Iface>,
    /// The key of the frame as the actions so far leave it.
    pub flow: FlowKey,
    pub out: &'a mut Translation,
    /// How far trace notes are indented.
    pub depth: usize,
    /// A bit for each mirror of `bridge` that has its copy.
    pub mirrored: u32,
    pub outputs: Outputs,
    /// The patch ports that the present stage has sent the frame to.
    pub crossings: Vec<Crossing<'a>>,
    /// The work done in OpenFlow tables, over all bridges.
    pub steps: usize,
    /// The words of `flow` that some table search saw changed.
    rewritten: FlowMask,
    /// Whether some copy of the frame has gone somewhere.
    pub delivered: bool,
    aborted: Option<DropReason>,
}

impl<'a> Context<'a> {
    pub fn new(
        views: &'a Snapshot,
        input: Input<'a>,
        bridge: &'a Bridge,
        in_iface: Option<&'a Iface>,
        out: &'a mut Translation,
    ) -> Self {
        out.of_in_port = in_iface.map_or(0, |iface| iface.ofport);
        out.dependencies.push(Dependency::Bridge(bridge.id));
        let flow = FlowKey { of_in_port: out.of_in_port, ..*input.key };
        let rewritten = FlowMask::default();
        Self {
            views,
            input,
            bridge,
            in_iface,
            flow,
            out,
            depth: 0,
            mirrored: 0,
            outputs: Outputs::default(),
            crossings: Vec::new(),
            steps: 0,
            rewritten,
            delivered: false,
            aborted: None,
        }
    }

    /// Adds a field to the mask and returns its value. Whoever shifts the stack of tags or labels
    /// consults all of it, since a position then no longer names the same header in the key.
    pub fn consult(&mut self, field: Field) -> u128 {
        self.out.mask.add(field);
        field.get(&self.flow)
    }

    pub fn depend(&mut self, dependency: Dependency) {
        self.out.dependencies.push(dependency);
    }

    pub fn account(&mut self, account: SharedAccount) {
        self.out.accounts.push(account);
    }

    /// Records that `flow` is about to be looked up in a table of the current bridge.
    pub fn search_table(&mut self, table: u8) {
        self.depend(Dependency::Table(self.bridge.id, table));
        let original = FlowKey { of_in_port: self.out.of_in_port, ..*self.input.key };
        let pairs = original.words().iter().zip(self.flow.words());
        for (rewritten, (before, now)) in self.rewritten.words_mut().iter_mut().zip(pairs) {
            if before != now {
                *rewritten = u64::MAX;
            }
        }
    }

    pub fn note(&mut self, text: impl FnOnce() -> String) {
        if self.input.mode == Mode::Trace {
            self.out.notes.push(Note { depth: self.depth, text: text() });
        }
    }

    /// Gives the reason to report if the frame ends up going nowhere. The first one stands.
    pub fn drop_because(&mut self, reason: DropReason) {
        self.note(|| format!("not sent: {}", reason.meaning()));
        self.out.drop.get_or_insert(reason);
    }

    /// Counts a copy as this interface's drop, also when others of the same frame get through.
    pub fn blame(&mut self, iface: &Iface, reason: DropReason) {
        self.account(Arc::new(CopyDrop(Arc::clone(&iface.counters), reason, *self.input.key)));
    }

    /// Counts a copy as lost because its output is down.
    pub fn lose_on(&mut self, output: &Iface) {
        self.blame(output, DropReason::OutputDown);
        self.drop_because(DropReason::OutputDown);
    }

    pub fn keep_uncached(&mut self, reason: SlowReason) {
        // Learning passes, so any other reason says more about the flow.
        if self.out.slow.is_none_or(|earlier| earlier == SlowReason::Learning) {
            self.out.slow = Some(reason);
        }
    }

    /// Hands the frame to another actor. Such a frame is not dropped, and its flow is not cached.
    pub fn deliver(&mut self, effect: Effect, reason: SlowReason) {
        self.out.effects.push(effect);
        self.keep_uncached(reason);
        self.outputs.to_switch = true;
        self.delivered = true;
    }

    /// The bridge's rules and OpenFlow settings. A bridge that is very new has none yet.
    pub fn pipeline(&self) -> Option<&'a Pipeline> {
        self.views.pipelines.bridges.get(&self.bridge.id).map(AsRef::as_ref)
    }

    pub fn port_config(&self, iface: IfaceId) -> PortConfig {
        self.pipeline().map(|pipeline| pipeline.port_config(iface)).unwrap_or_default()
    }

    /// The VLAN that the frame, tagged as it is now, has on this port's wire.
    pub fn vlan_at(&mut self, port: &Port) -> u16 {
        self.depend(Dependency::Port(port.id));
        match self.consult(Field::VlanTci) as u16 & VLAN_VID_MASK {
            0 => port.vlan.tag,
            vid => vid,
        }
    }

    /// The interface's port, if its bridge has mirrors.
    pub fn mirrored_port(&self, iface: &Iface) -> Option<&'a Port> {
        let ports = (!self.bridge.mirrors.is_empty()).then_some(&self.views.topology.ports);
        ports?.get(&iface.port).map(AsRef::as_ref)
    }

    /// Keeps the frame from counting as dropped.
    pub fn mark_handled(&mut self) {
        self.delivered = true;
    }

    /// Sends copies whose fate says nothing about the frame's own.
    pub fn aside(&mut self, send: impl FnOnce(&mut Self)) {
        let fate = (self.delivered, self.out.drop, self.outputs);
        let earlier = self.crossings.len();
        self.depth += 1;
        send(self);
        for crossing in &mut self.crossings[earlier..] {
            (crossing.is_copy, crossing.drop) = (true, None);
        }
        self.depth -= 1;
        (self.delivered, self.out.drop, self.outputs) = fate;
    }

    /// Makes the actions from index `start` on work on a copy, so that later ones see no change.
    pub fn confine_changes_since(&mut self, start: usize) {
        let actions = &mut self.out.actions;
        let useful = actions[start..].iter().rposition(Action::has_effect_alone);
        actions.truncate(useful.map_or(start, |last| start + last + 1));
        if !actions[start..].iter().all(Action::has_effect_alone) {
            let own = actions.drain(start..).collect();
            actions.push(Action::Clone(own));
        }
    }

    pub fn recirculate(&mut self, recirc_id: u32) {
        self.outputs.add(None);
        self.out.actions.push(Action::Recirculate(recirc_id));
        self.delivered = true;
    }

    /// Discards all that the frame was to do, for a translation that cannot be finished.
    pub fn abort(&mut self, reason: DropReason) {
        self.drop_because(reason);
        self.aborted = Some(reason);
    }

    pub fn finish(mut self) {
        let out = self.out;
        if self.aborted.is_some() {
            out.actions.clear();
            out.effects.clear();
            (out.waits_for_learner, out.drop, self.delivered) = (false, self.aborted, false);
        }
        out.final_flow = (self.input.mode == Mode::Trace).then(|| Box::new(self.flow));
        let useful = out.actions.iter().rposition(Action::has_effect_alone);
        out.actions.truncate(useful.map_or(0, |last| last + 1));
        // Nothing follows the last copy, so it may as well be the frame itself.
        while let Some(Action::Clone(last)) =
            out.actions.pop_if(|last| matches!(last, Action::Clone(_)))
        {
            out.actions.extend(last);
        }
        out.drop = (!self.delivered).then(|| out.drop.unwrap_or(DropReason::Rule));
        out.dependencies.sort_unstable();
        out.dependencies.dedup();

        out.mask.add_prerequisites(self.input.key);
        let pipeline_only = FlowMask(FlowKey {
            registers: [u8::MAX; _],
            of_in_port: u32::MAX,
            ..FlowKey::default()
        });
        out.known_to_tables = out.mask;
        out.known_to_tables.add_mask(&pipeline_only);
        out.known_to_tables.remove_mask(&self.rewritten);
        out.mask.remove_mask(&pipeline_only);
    }
}
