//! The state of a walk through the bridges, with its stack of what remains to be done.
//!
//! The stack is plain data, with no closures and no recursion behind it, so a walk can be stopped
//! between any two tasks, copied, and carried on later.

use std::ops::Range;
use std::sync::LazyLock;

use smallvec::SmallVec;
use troupe_views::tables::{GroupEntry, Pipeline};
use troupe_views::{Bridge, Iface};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Dependency, FlowKey, FlowMask};
use troupe_vocabulary::openflow::{OfAction, PacketInReason};
use troupe_vocabulary::rule::Rule;

use crate::context::{Context, Crossing, Outputs};
use crate::export::Arrival;
use crate::translation::Note;

/// Resubmits and buckets inside one another: enough for a resubmit from each table to the next.
const MAX_DEPTH: usize = 256;
/// Table searches, buckets, actions and flooded ports for one frame: a few milliseconds' work.
const MAX_STEPS: usize = 32_768;

/// Why tasks are skipped, down to the one that deals with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// Only the action set is still to run.
    Exit,
    /// This copy of the frame goes no further. What was sent before stays sent.
    Dropped,
    Limit,
    /// See [`crate::context::HASHED`].
    NeedsHash,
}

pub type Step = Result<(), Stop>;

/// What a packet-in would say about the action that is running.
#[derive(Clone, Copy)]
pub struct Origin {
    pub reason: PacketInReason,
    pub table: u8,
    pub cookie: u64,
}

/// The top of the stack runs next. A task named `End…` undoes what began earlier, also after a
/// [`Stop`].
#[derive(Clone)]
pub enum Task<'a> {
    /// The frame has come in by this interface.
    Enter(&'a Iface),
    /// The mirrors have it, and it goes on towards the tables.
    Admit(&'a Iface),
    EndExport(Box<Arrival<'a>>),
    /// Ends every [`Stop`] of the bridge's tables.
    EndTables(Checkpoint),
    Search {
        table: u8,
        in_port: u32,
        is_resubmit: bool,
    },
    /// The rest of an action list.
    Apply(&'a [OfAction]),
    /// The rule's instructions after its applied actions.
    EndRule {
        rule: &'a Rule,
        is_resubmit: bool,
    },
    EndResubmit(Origin),
    /// Runs the action set, also after an `exit`.
    ActionSet,
    /// One action of an action set.
    Execute(&'a OfAction),
    EndActionSet,
    /// The rest of the buckets that a group has chosen.
    Buckets {
        id: u32,
        entry: &'a GroupEntry,
        indexes: Range<usize>,
    },
    EndCopy(Box<Original<'a>>),
    Cross(Box<Crossing<'a>>),
    EndCrossing(Box<NearSide<'a>>),
    /// What a stage yielded after it had sent the frame to a patch port.
    Append(Box<Remainder>),
}

/// How many of each the translation had when the tables began.
#[derive(Clone, Copy)]
pub struct Checkpoint {
    pub accounts: usize,
    pub effects: usize,
    pub actions: usize,
}

/// A frame, while a copy of it is worked on.
#[derive(Clone)]
pub struct Original<'a> {
    pub flow: FlowKey,
    pub in_iface: Option<&'a Iface>,
    pub known: KeyAccuracy,
    pub origin: Origin,
    pub action_set: ActionSet<'a>,
    pub first_action: usize,
}

/// A bridge's state, while the frame is beyond one of its patch ports.
#[derive(Clone)]
pub struct NearSide<'a> {
    pub bridge: &'a Bridge,
    pub in_iface: Option<&'a Iface>,
    pub flow: FlowKey,
    pub mirrored: u32,
    pub outputs: Outputs,
    pub depth: usize,
    pub tables: TableState<'a>,
    /// Where the far bridge's actions start.
    pub first_action: usize,
    /// For a mirror's copy: whether the frame was delivered, and why it was dropped.
    pub fate: Option<(bool, Option<DropReason>)>,
}

#[derive(Clone)]
pub struct Remainder {
    pub actions: Vec<Action>,
    pub notes: Vec<Note>,
    pub drop: Option<DropReason>,
}

/// The actions are in the order in which they were written.
pub type ActionSet<'a> = SmallVec<[&'a OfAction; 4]>;

/// How far the key still describes the frame.
#[derive(Clone, Copy, Default)]
pub struct KeyAccuracy {
    /// Bits that actions have made the same in every frame of the flow: reading them is free.
    pub written: FlowMask,
    /// Bits of headers that actions have uncovered, which the key never had.
    pub unknown: FlowMask,
    /// Tags that pushes have moved out of the key.
    pub buried_tags: usize,
    /// The type beneath the labels, if actions pushed them all. The key still has its fields.
    pub beneath_labels: Option<u16>,
}

/// What the tables of one bridge keep about a frame.
#[derive(Clone)]
pub struct TableState<'a> {
    pub pipeline: &'a Pipeline,
    pub known: KeyAccuracy,
    pub origin: Origin,
    pub action_set: ActionSet<'a>,
    /// Where the datapath actions of this copy of the frame start.
    pub first_action: usize,
    pub can_recirculate: bool,
    /// How many bits of the hash the select groups so far have used.
    pub hash_bits_used: u32,
    pub group_depth: usize,
    /// Resubmits, buckets and action sets inside one another.
    nesting: usize,
}

impl Default for TableState<'_> {
    fn default() -> Self {
        static NO_RULES: LazyLock<Pipeline> = LazyLock::new(Pipeline::default);
        Self {
            pipeline: &NO_RULES,
            known: KeyAccuracy::default(),
            origin: Origin { reason: PacketInReason::NoRule, table: 0, cookie: u64::MAX },
            action_set: SmallVec::new(),
            first_action: 0,
            can_recirculate: false,
            hash_bits_used: 0,
            group_depth: 0,
            nesting: 0,
        }
    }
}

pub struct Walk<'c, 'a> {
    pub context: &'c mut Context<'a>,
    pub tables: TableState<'a>,
    pub stack: SmallVec<[Task<'a>; 8]>,
    /// The patch ports that the frame has come in by, and its key at each.
    pub patch_path: Vec<(u32, FlowKey)>,
    /// How many it has crossed in all.
    pub patch_count: usize,
}

impl<'c, 'a> Walk<'c, 'a> {
    pub fn new(context: &'c mut Context<'a>) -> Self {
        Self {
            context,
            tables: TableState::default(),
            stack: SmallVec::new(),
            patch_path: Vec::new(),
            patch_count: 0,
        }
    }

    pub fn spend(&mut self, steps: usize) -> Step {
        self.context.steps += steps;
        if self.context.steps > MAX_STEPS {
            return self.over_limit(MAX_STEPS, "steps");
        }
        Ok(())
    }

    pub fn over_limit<T>(&mut self, limit: usize, what: &str) -> Result<T, Stop> {
        self.context.note(|| format!("more than {limit} {what}"));
        Err(Stop::Limit)
    }

    pub fn drop_frame(&mut self, reason: DropReason) -> Step {
        self.context.drop_because(reason);
        Err(Stop::Dropped)
    }

    /// Pushes a run from table 0 to the action set.
    pub fn push_pipeline(&mut self) {
        let in_port = self.context.flow.of_in_port;
        self.stack.push(Task::ActionSet);
        self.stack.push(Task::Search { table: 0, in_port, is_resubmit: false });
    }

    /// Goes one level deeper, until `end` runs and calls [`Self::unnest`].
    pub fn nest(&mut self, end: impl FnOnce(&mut Self) -> Task<'a>) -> Step {
        if self.tables.nesting == MAX_DEPTH {
            return self.over_limit(MAX_DEPTH, "resubmits and groups inside one another");
        }
        self.tables.nesting += 1;
        self.context.depth += 1;
        let end = end(self);
        self.stack.push(end);
        Ok(())
    }

    pub fn unnest(&mut self) {
        self.tables.nesting -= 1;
        self.context.depth -= 1;
    }

    /// The tasks that are pushed next work on a copy of the frame, with an action set of its own.
    pub fn begin_copy(&mut self) -> Step {
        self.nest(|Self { context, tables, .. }| {
            Task::EndCopy(Box::new(Original {
                flow: context.flow,
                in_iface: context.in_iface,
                known: tables.known,
                origin: tables.origin,
                action_set: std::mem::take(&mut tables.action_set),
                first_action: std::mem::replace(
                    &mut tables.first_action,
                    context.out.actions.len(),
                ),
            }))
        })
    }

    pub fn end_copy(&mut self, original: Original<'a>) {
        self.unnest();
        let Self { context, tables, .. } = self;
        context.confine_changes_since(tables.first_action);
        Original {
            flow: context.flow,
            in_iface: context.in_iface,
            known: tables.known,
            origin: tables.origin,
            action_set: tables.action_set,
            first_action: tables.first_action,
        } = original;
    }

    /// Also records what the answer, and the state of the interface's link, rest on.
    pub fn iface_numbered(&mut self, number: u32) -> Option<&'a Iface> {
        let (bridge, ifaces) = (self.context.bridge, &self.context.views.topology.ifaces);
        let Some(iface) = bridge.ofports.get(&number).and_then(|id| ifaces.get(id)) else {
            self.context.depend(Dependency::PortSet(bridge.id));
            return None;
        };
        self.context.depend(Dependency::Iface(iface.id));
        self.context.depend(Dependency::Link(iface.id));
        Some(iface)
    }

    /// From now on the frame counts as having come from this port.
    pub fn enter_by(&mut self, number: u32) {
        self.context.flow.of_in_port = number;
        self.context.in_iface = self.iface_numbered(number);
    }
}
