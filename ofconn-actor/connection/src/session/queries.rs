//! Multipart requests. A reply comes from one snapshot, and is made as fast as the peer reads it.

use std::sync::Arc;
use std::task::Context;

use futures::future::{OptionFuture, join};
use imbl::OrdMap;
use troupe_mail::ReconcilerMessage;
use troupe_ofwire::{Entry, Limits, MultipartReply, Query, QueryKind};
use troupe_views::tables::{MAX_BANDS, MAX_GROUPS, MAX_METERS, MAX_RULES, Pipeline};
use troupe_vocabulary::openflow::{AggregateStats, FlowFilter, OfError, TABLE_COUNT};
use troupe_vocabulary::time::Time;

use super::Session;
use crate::ports;

const LIMITS: Limits = Limits {
    rules: MAX_RULES as u32,
    groups: MAX_GROUPS as u32,
    meters: MAX_METERS as u32,
    bands: MAX_BANDS as u8,
};

/// `None` marks the end of a turn's work.
type Entries = Box<dyn Iterator<Item = Option<Entry>>>;

pub struct Listing {
    reply: MultipartReply,
    entries: Entries,
}

fn entries(all: impl IntoIterator<Item = Entry, IntoIter: 'static>) -> Entries {
    Box::new(all.into_iter().map(Some))
}

fn collected(all: impl Iterator<Item = Entry>) -> Entries {
    entries(all.collect::<Vec<_>>())
}

/// The one with this id, or all of them.
fn selected<T: 'static>(
    map: &OrdMap<u32, Arc<T>>,
    id: Option<u32>,
) -> impl Iterator<Item = Arc<T>> + use<T> {
    let one = id.and_then(|id| map.get(&id)).cloned();
    let all = if id.is_none() { map.clone() } else { OrdMap::new() };
    one.into_iter().chain(all.into_iter().map(|(_, entry)| entry))
}

fn flows(pipeline: &Pipeline, filter: &FlowFilter, now: Time) -> Entries {
    Box::new(pipeline.dump(filter).flat_map(move |rules| {
        let stats = rules.into_iter().map(move |rule| Some(Entry::Flow(Box::new(rule.stats(now)))));
        stats.chain([None])
    }))
}

fn aggregate(pipeline: &Pipeline, filter: &FlowFilter) -> Entries {
    let (mut dump, mut total) = (pipeline.dump(filter), Some(AggregateStats::default()));
    Box::new(std::iter::from_fn(move || {
        let sum = total.as_mut()?;
        let Some(rules) = dump.next() else { return Some(total.take().map(Entry::Aggregate)) };
        for traffic in rules.iter().map(|rule| rule.counter.traffic()) {
            sum.rules += 1;
            sum.traffic.packets = sum.traffic.packets.wrapping_add(traffic.packets);
            sum.traffic.bytes = sum.traffic.bytes.wrapping_add(traffic.bytes);
        }
        Some(None)
    }))
}

impl Session {
    pub(super) fn pipeline(&self) -> Arc<Pipeline> {
        let pipelines = self.switch().views.pipelines.load();
        pipelines.bridges.get(&self.identity.bridge).cloned().unwrap_or_default()
    }

    pub(super) fn start_query(&mut self, query: &Query, xid: u32) -> Result<(), OfError> {
        use QueryKind::*;
        match query.kind {
            Meters(Some(id)) | MeterStats(Some(id))
                if !self.pipeline().meters.contains_key(&id) =>
            {
                return Err(OfError::UnknownMeter);
            }
            Queues { port, queue } => {
                self.check_port(port, OfError::QueueBadPort)?;
                queue.map_or(Ok(()), |_| Err(OfError::UnknownQueue))?;
            }
            _ => {}
        }
        let (reply, kind) = (MultipartReply::to(query, self.dialect, xid), query.kind.clone());
        let has_counters = matches!(
            kind,
            Flows(_) | Aggregate(_) | TableStats | PortStats(_) | GroupStats(_) | MeterStats(_)
        );
        let collected = has_counters.then(|| self.switch().mailboxes.installers.collect());
        let counted = matches!(kind, PortStats(_))
            .then(|| self.switch().mailboxes.reconciler.ask(ReconcilerMessage::CountLosses));
        self.after(
            join(OptionFuture::from(collected), OptionFuture::from(counted)),
            |session, _| {
                session.listing =
                    Some(Listing { reply, entries: session.entries(kind, Time::now()) });
            },
        );
        Ok(())
    }

    fn entries(&self, kind: QueryKind, now: Time) -> Entries {
        let (views, pipeline, bridge) =
            (self.switch().views.snapshot(), self.pipeline(), self.identity.bridge);
        match kind {
            QueryKind::Description => entries([Entry::Description {
                hardware: "troupe virtual switch".into(),
                software: env!("CARGO_PKG_VERSION").into(),
                datapath: views
                    .topology
                    .bridges
                    .get(&bridge)
                    .map(|it| it.settings.openflow.dp_desc.as_ref().unwrap_or(&it.name).clone())
                    .unwrap_or_default(),
            }]),
            QueryKind::Flows(filter) => flows(&pipeline, &filter, now),
            QueryKind::Aggregate(filter) => aggregate(&pipeline, &filter),
            QueryKind::Tables => entries((0..TABLE_COUNT).map(Entry::Table)),
            QueryKind::TableStats => {
                collected(pipeline.table_stats().map(|it| Entry::TableStats(it, LIMITS)))
            }
            QueryKind::TableFeatures => {
                entries((0..TABLE_COUNT).map(|it| Entry::TableFeatures(it, LIMITS)))
            }
            QueryKind::Ports => collected(
                ports::all(&views, bridge).map(|iface| Entry::Port(ports::describe(&views, iface))),
            ),
            QueryKind::PortStats(number) => {
                let births = self.switch().port_births.load();
                let wanted =
                    ports::all(&views, bridge).filter(|it| number.is_none_or(|n| n == it.ofport));
                collected(wanted.map(|iface| {
                    Entry::PortStats(ports::stats(
                        iface,
                        now - *births.get(&iface.id).unwrap_or(&now),
                    ))
                }))
            }
            QueryKind::Queues { .. } => entries([]),
            QueryKind::Groups => {
                entries(selected(&pipeline.groups, None).map(|it| Entry::Group(it.group.clone())))
            }
            QueryKind::GroupStats(id) => entries(
                selected(&pipeline.groups, id)
                    .map(move |it| Entry::GroupStats(pipeline.group_stats(&it, now))),
            ),
            QueryKind::GroupFeatures => entries([Entry::GroupFeatures(LIMITS)]),
            QueryKind::Meters(id) => {
                entries(selected(&pipeline.meters, id).map(|it| Entry::Meter(it.meter.clone())))
            }
            QueryKind::MeterStats(id) => entries(
                selected(&pipeline.meters, id)
                    .map(move |it| Entry::MeterStats(pipeline.meter_stats(&it, now))),
            ),
            QueryKind::MeterFeatures => entries([Entry::MeterFeatures(LIMITS)]),
        }
    }

    /// False at the end of a turn.
    pub(super) fn continue_listing(&mut self, task: &Context<'_>) -> bool {
        let Some(listing) = &mut self.listing else { return true };
        match listing.entries.next() {
            Some(Some(entry)) => listing.reply.push(self.channel.output(), &entry),
            Some(None) => {
                task.waker().wake_by_ref();
                return false;
            }
            None => {
                listing.reply.finish(self.channel.output());
                self.listing = None;
            }
        }
        true
    }

    /// Ends a dump whose peer can no longer be written to.
    pub fn abandon_listing(&mut self) {
        self.listing = None;
    }
}
