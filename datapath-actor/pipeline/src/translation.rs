//! What goes into a translation and what comes out.

use troupe_views::LearnRequest;
use troupe_vocabulary::counter::SharedAccount;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Dependency, FlowKey, FlowMask, Offload};
use troupe_vocabulary::ids::{BridgeId, IfaceId, PortId};
use troupe_vocabulary::openflow::PacketIn;
use troupe_vocabulary::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// A real frame is being forwarded: the only mode in which meters are charged.
    Forward,
    /// A cached flow is being checked. There is no frame.
    Revalidate,
    /// Each decision is explained in [`Translation::notes`].
    Trace,
}

#[derive(Clone, Copy, Debug)]
pub struct Input<'a> {
    pub key: &'a FlowKey,
    pub frame: Option<&'a [u8]>,
    pub offload: Offload,
    pub now: Time,
    pub mode: Mode,
}

impl<'a> Input<'a> {
    pub fn of_key(key: &'a FlowKey, now: Time, mode: Mode) -> Self {
        Self { key, frame: None, offload: Offload::default(), now, mode }
    }
}

/// Why each frame of a flow must come to a handler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlowReason {
    /// It changes the MAC table, or its fate rests on a lock that will run out.
    Learning,
    /// The switch itself takes it.
    Protocol,
    Controller,
    Meter,
    /// Its handling rests on bytes of the frame that the key lacks.
    FrameContents,
    /// The datapath cannot match its mask or run its actions.
    Datapath,
}

impl SlowReason {
    pub const ALL: [Self; 6] = [
        Self::Learning,
        Self::Protocol,
        Self::Controller,
        Self::Meter,
        Self::FrameContents,
        Self::Datapath,
    ];

    pub fn label(self) -> &'static str {
        match self {
            Self::Learning => "learning",
            Self::Protocol => "protocol",
            Self::Controller => "controller",
            Self::Meter => "meter",
            Self::FrameContents => "frame_contents",
            Self::Datapath => "datapath",
        }
    }
}

/// Something that a frame causes besides being sent.
#[derive(Debug)]
pub enum Effect {
    Learn(LearnRequest),
    /// The frame is for the bond actor.
    SlowProtocol(IfaceId),
    Bpdu(IfaceId),
    /// An IGMP or MLD message, from this port and VLAN.
    Snoop(PortId, u16),
    /// A copy of the frame was cut at this patch port.
    PatchLoop(IfaceId),
    PacketIn(BridgeId, Box<PacketIn>),
}

/// One line of a trace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    pub depth: usize,
    pub text: String,
}

#[derive(Debug, Default)]
pub struct Translation {
    pub actions: Vec<Action>,
    pub mask: FlowMask,
    /// Sorted, each once.
    pub dependencies: Vec<Dependency>,
    /// Each is credited with every frame of the flow.
    pub accounts: Vec<SharedAccount>,
    /// Set if the frame goes nowhere.
    pub drop: Option<DropReason>,
    /// Set if the flow must not be cached.
    pub slow: Option<SlowReason>,
    pub effects: Vec<Effect>,
    /// The frame may leave only once its `Learn` effects are visible.
    pub waits_for_learner: bool,
    /// The OpenFlow number of the input port.
    pub of_in_port: u32,
    /// The bits that had the same value in every table search of every frame of the flow: the
    /// value in the key, with `of_in_port` filled in. A rule that differs there cannot apply.
    pub known_to_tables: FlowMask,
    pub notes: Vec<Note>,
    /// Only in a trace: the key as the actions left it.
    pub final_flow: Option<Box<FlowKey>>,
}

impl Translation {
    pub(crate) fn reset(&mut self) {
        self.actions.clear();
        self.dependencies.clear();
        self.accounts.clear();
        self.effects.clear();
        self.notes.clear();
        self.final_flow = None;
        (self.drop, self.slow, self.waits_for_learner, self.of_in_port) = (None, None, false, 0);
        self.known_to_tables = FlowMask::default();
        self.mask = FlowMask::default();
        (self.mask.in_port, self.mask.recirc_id, self.mask.eth_type) =
            (u32::MAX, u32::MAX, u16::MAX);
    }
}
