//! One port's variables, and the machines that need no other port's.

mod information;
mod transmit;

use troupe_config::SpanningTreePort;
use troupe_views::{BpduCounters, PortRole, PriorityVector, TreePort, TreeTimes};
use troupe_vocabulary::link::PortState;

/// Seconds that a port keeps to one protocol, and that it waits for a bridge to answer.
const MIGRATE_TIME: u16 = 3;
/// For a link of unknown speed, which is most likely virtual.
const ASSUMED_MEGABITS: u32 = 10_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortSpec {
    /// The number that it would like to have.
    pub ofport: u32,
    pub is_up: bool,
    /// The link's speed, where it is known.
    pub megabits: Option<u32>,
    pub settings: SpanningTreePort,
}

/// Where `Port::vector` comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Disabled,
    Aged,
    Mine,
    Received,
}

/// The state of the topology change machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Changes {
    #[default]
    Inactive,
    Learning,
    Active,
}

/// Seconds left. The standard calls them fdWhile, rrWhile and so on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timers {
    pub forward_delay: u16,
    pub recent_root: u16,
    pub recent_backup: u16,
    pub change: u16,
    information: u16,
    edge_delay: u16,
    migration: u16,
    hello: u16,
    /// Rises by one for each BPDU that is sent.
    hold: u16,
}

#[derive(Clone, Debug, Default)]
pub struct Port {
    pub spec: PortSpec,
    pub number: u16,
    pub role: PortRole,
    pub state: PortState,
    pub timers: Timers,
    pub bpdus: BpduCounters,
    /// BPDUs since the last tick.
    pub heard: u16,

    pub origin: Origin,
    /// The best offer on this port's link, and its times.
    pub vector: PriorityVector,
    pub times: TreeTimes,
    pub reselect: bool,

    /// Whether the bridge runs RSTP, and whether this port speaks it.
    pub rapid_bridge: bool,
    pub sends_rapid: bool,
    pub is_edge: bool,
    pub has_news: bool,

    /// We ask the neighbour for leave to forward; it gave that.
    pub proposing: bool,
    pub agreed: bool,
    /// The neighbour asks us; we gave it.
    pub proposed: bool,
    pub agree: bool,
    /// It is asked to make sure that it closes no loop; it has.
    pub sync: bool,
    pub synced: bool,
    pub re_root: bool,
    pub disputed: bool,

    pub changes: Changes,
    pub got_change: bool,
    pub got_notification: bool,
    pub got_change_ack: bool,
    pub owes_change_ack: bool,
    pub propagates_change: bool,
}

impl Port {
    /// It is down until it is configured.
    pub fn new(number: u16, rapid_bridge: bool) -> Self {
        Self { number, rapid_bridge, sends_rapid: rapid_bridge, ..Self::default() }
    }

    pub fn id(&self) -> u16 {
        u16::from(self.spec.settings.priority) << 8 | self.number
    }

    /// The defaults are those that 802.1D recommends: of 2004 for RSTP, and of 1998 for STP.
    pub fn path_cost(&self) -> u32 {
        let megabits = self.spec.megabits.unwrap_or(ASSUMED_MEGABITS).max(1);
        self.spec.settings.path_cost.unwrap_or(match megabits {
            _ if self.rapid_bridge => (20_000_000 / megabits).max(1),
            10_000.. => 2,
            1000.. => 4,
            100.. => 19,
            16.. => 62,
            10.. => 100,
            _ => 250,
        })
    }

    pub fn configure(&mut self, spec: PortSpec) {
        let old = std::mem::replace(&mut self.spec, spec);
        self.reselect |= old != spec;
        let edge_keys = |it: PortSpec| (it.settings.admin_edge, it.settings.auto_edge);
        if old.is_up != spec.is_up || edge_keys(old) != edge_keys(spec) {
            self.is_edge = spec.settings.admin_edge;
        }
        if old.is_up != spec.is_up {
            self.origin = if spec.is_up { Origin::Aged } else { Origin::Disabled };
            (self.proposing, self.proposed, self.agree, self.agreed) = Default::default();
            (self.sends_rapid, self.disputed) = (self.rapid_bridge, false);
            let timers = &mut self.timers;
            (timers.migration, timers.edge_delay, timers.hold) = (MIGRATE_TIME, MIGRATE_TIME, 0);
        }
    }

    pub fn tick(&mut self) {
        let timers = &mut self.timers;
        for timer in [
            &mut timers.forward_delay,
            &mut timers.recent_root,
            &mut timers.recent_backup,
            &mut timers.change,
            &mut timers.information,
            &mut timers.edge_delay,
            &mut timers.migration,
            &mut timers.hello,
            &mut timers.hold,
        ] {
            *timer = timer.saturating_sub(1);
        }
        self.heard = 0;
        self.age_information();
        let is_unanswered = self.timers.edge_delay == 0 && self.proposing && self.sends_rapid;
        self.is_edge |= is_unanswered && self.spec.settings.auto_edge;
    }

    pub fn propose(&mut self, root_times: TreeTimes) {
        (self.proposing, self.has_news) = (true, true);
        let is_direct = self.spec.settings.point_to_point;
        self.timers.edge_delay = if is_direct { MIGRATE_TIME } else { root_times.max_age.into() };
    }

    /// Enters a state, and starts the wait for the next that applies without an agreement.
    pub fn enter(&mut self, state: PortState, root_times: TreeTimes) {
        self.state = state;
        self.timers.forward_delay = match state {
            PortState::Forwarding => 0,
            _ if self.sends_rapid => root_times.hello_time.into(),
            _ => root_times.forward_delay.into(),
        };
    }

    /// Starts to tell the neighbour of a topology change, unless it is being told.
    pub fn report_change(&mut self, root_times: TreeTimes) {
        if self.timers.change == 0 {
            self.has_news = true;
            self.timers.change = match self.sends_rapid {
                true => u16::from(root_times.hello_time) + 1,
                false => u16::from(root_times.max_age) + u16::from(root_times.forward_delay),
            };
        }
    }

    pub fn view(&self) -> TreePort {
        TreePort {
            id: self.id(),
            role: self.role,
            state: self.state,
            path_cost: self.path_cost(),
            is_edge: self.is_edge,
            rapid: self.sends_rapid,
            designated: self.vector,
            bpdus: self.bpdus,
        }
    }
}
