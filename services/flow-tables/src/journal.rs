//! The changes that rebuild a bridge's tables after a restart.
//!
//! A record is a run of entries, each a tag and its contents, and comes back whole or not at all.

use troupe_ofwire::{Header, stored};
use troupe_vocabulary::openflow::{
    FlowCommand, FlowFilter, FlowMod, Group, GroupKind, GroupMod, MeterMod, Mod, PortConfig,
    PortMod,
};
use troupe_vocabulary::rule::Rule;
use troupe_vocabulary::time::Time;

use crate::bridge::BridgeTables;
use crate::index::groups_in;

pub(crate) const VERSION: u32 = 1;
/// A snapshot is cut into records of about this many bytes.
const RECORD_LEN: usize = 32 << 10;

/// Followed by the time of the next entries: eight bytes, little-endian.
const CLOCK: u8 = 0;
/// Followed by a mod in its stored form.
const MOD: u8 = 1;
/// These two are followed by 0 or 1.
const DEFAULT_RULE: u8 = 2;
const CONTROLLER: u8 = 3;

#[derive(Debug)]
pub(crate) enum Entry {
    Clock(Time),
    Mod(Mod),
    /// The default rule was given, or taken back.
    DefaultRule(bool),
    /// The first controller came, or the last one went.
    Controller(bool),
}

impl Entry {
    /// Takes one from the front of `bytes`.
    pub fn take(bytes: &mut &[u8]) -> Result<Self, String> {
        let (entry, len) = match **bytes {
            [CLOCK, ref rest @ ..] if let Some(&nanos) = rest.first_chunk() => {
                (Self::Clock(Time(u64::from_le_bytes(nanos))), nanos.len())
            }
            [MOD, ref rest @ ..]
                if let Some(message) = Header::peek(rest).and_then(|it| rest.get(..it.length)) =>
            {
                let change = stored::decode(message)
                    .map_err(|error| format!("a change is invalid: {error:?}"))?;
                (Self::Mod(change), message.len())
            }
            [DEFAULT_RULE, flag @ (0 | 1), ..] => (Self::DefaultRule(flag == 1), 1),
            [CONTROLLER, flag @ (0 | 1), ..] => (Self::Controller(flag == 1), 1),
            _ => return Err("an entry is unknown or cut short".to_owned()),
        };
        *bytes = &bytes[1 + len..];
        Ok(entry)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Record {
    pub bytes: Vec<u8>,
    pub entries: usize,
    clock: Option<Time>,
}

impl Record {
    fn begin(&mut self, tag: u8, now: Time) {
        if self.clock.replace(now) != Some(now) {
            self.bytes.push(CLOCK);
            self.bytes.extend(now.0.to_le_bytes());
        }
        self.bytes.push(tag);
        self.entries += 1;
    }

    pub fn add_mod(&mut self, change: &Mod, now: Time) {
        self.begin(MOD, now);
        stored::encode(&mut self.bytes, change);
    }

    pub fn add_stored_mod(&mut self, stored: &[u8], now: Time) {
        self.begin(MOD, now);
        self.bytes.extend_from_slice(stored);
    }

    pub fn add_default_rule(&mut self, is_given: bool, now: Time) {
        self.begin(DEFAULT_RULE, now);
        self.bytes.push(is_given.into());
    }

    pub fn add_controller(&mut self, is_connected: bool, now: Time) {
        self.begin(CONTROLLER, now);
        self.bytes.push(is_connected.into());
    }

    pub fn add_removal(&mut self, rule: &Rule, now: Time) {
        self.add_mod(&Mod::Flow(Box::new(naming(rule, FlowCommand::DeleteStrict))), now);
    }
}

fn naming(rule: &Rule, command: FlowCommand) -> FlowMod {
    let filter = FlowFilter {
        table: Some(rule.table),
        pattern: rule.pattern.to_match(),
        ..FlowFilter::default()
    };
    FlowMod { command, filter, priority: rule.priority, ..FlowMod::default() }
}

fn adding(rule: &Rule) -> Mod {
    Mod::Flow(Box::new(FlowMod {
        new_cookie: Some(rule.cookie),
        idle_timeout: rule.idle_timeout,
        hard_timeout: rule.hard_timeout,
        importance: rule.importance,
        flags: rule.flags,
        instructions: rule.instructions.clone(),
        is_lenient: true,
        ..naming(rule, FlowCommand::Add)
    }))
}

/// Hands over the fewest records that make empty tables into these.
pub(crate) fn snapshot<E>(
    tables: &BridgeTables,
    now: Time,
    mut write: impl FnMut(&Record) -> Result<(), E>,
) -> Result<(), E> {
    let pipeline = &tables.pipeline;
    let mut record = Record::default();
    if pipeline.presence.has_controller {
        record.add_controller(true, now);
    } else if let Some(lost) = tables.controller_lost {
        record.add_controller(false, lost);
    }
    let own_rule = tables.catch_all().filter(|rule| Some(rule.serial) == pipeline.default_rule);
    if pipeline.default_rule.is_some() {
        record.add_default_rule(true, own_rule.as_ref().map_or(now, |rule| rule.added));
        if own_rule.is_none() {
            let deletion = FlowMod { command: FlowCommand::Delete, ..FlowMod::default() };
            record.add_mod(&Mod::Flow(Box::new(deletion)), now);
        }
    }

    let ports = tables.bridge.ofports.iter().filter_map(|(&port, iface)| {
        let &config = pipeline.ports.get(iface)?;
        Some(Mod::Port(PortMod { port, address: [0; 6], config, mask: PortConfig::all() }))
    });
    let settings = ports.chain([Mod::Switch(pipeline.config)]).map(|change| (change, now));
    let meters =
        pipeline.meters.values().map(|it| (Mod::Meter(MeterMod::Add(it.meter.clone())), it.added));
    // A group that names others starts empty, and is filled once they all exist.
    let chains =
        |group: &Group| !groups_in(group.buckets.iter().flat_map(|it| &it.actions)).is_empty();
    let groups = pipeline.groups.values().map(|it| {
        let empty = Group { id: it.group.id, kind: GroupKind::All, buckets: Vec::new() };
        (
            Mod::Group(GroupMod::Add(if chains(&it.group) { empty } else { it.group.clone() })),
            it.added,
        )
    });
    let chained = pipeline.groups.values().filter(|it| chains(&it.group));
    let chained = chained.map(|it| (Mod::Group(GroupMod::Modify(it.group.clone())), now));
    let rules = pipeline.dump(&FlowFilter::default()).flatten();
    let rules = rules
        .filter(|rule| Some(rule.serial) != pipeline.default_rule)
        .map(|rule| (adding(&rule), rule.added));

    for (change, time) in settings.chain(meters).chain(groups).chain(chained).chain(rules) {
        if record.bytes.len() >= RECORD_LEN {
            write(&std::mem::take(&mut record))?;
        }
        record.add_mod(&change, time);
    }
    write(&record)
}
