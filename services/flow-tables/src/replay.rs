//! Rebuilds a bridge's tables from its journal.

use std::sync::Arc;
use std::time::Duration;

use troupe_store::{Record, StateFile};
use troupe_views::Bridge;
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::openflow::{FlowFilter, OfError};
use troupe_vocabulary::time::Time;

use crate::bridge::BridgeTables;
use crate::edit::Edit;
use crate::journal::Entry;
use crate::log::Log;

/// The least time for which a standalone bridge follows restored rules without their controller: time for an
/// attempt to connect, or a few with their back-off.
pub(crate) const CONTROLLER_GRACE: Duration = Duration::from_secs(15);

/// `None` if there is no file, or it is damaged.
pub(crate) fn read(
    bridge: &Arc<Bridge>,
    file: &StateFile,
    last_serial: &mut u64,
    now: Time,
) -> Option<BridgeTables> {
    let mut tables = BridgeTables::new(Arc::clone(bridge), Arc::default());
    if !file.read(|record| {
        replay(Edit::new(&mut tables, last_serial, &mut Log::default(), now), record)
    }) {
        return None;
    }
    // What traffic a rule had is not saved, so idleness is counted afresh.
    let rules = tables.pipeline.dump(&FlowFilter::default()).flatten();
    rules
        .filter(|rule| rule.idle_timeout != 0)
        .for_each(|rule| rule.counter.credit(Traffic::default(), now));
    let until =
        tables.controller_lost.map(|lost| lost + tables.fail_open_delay().max(CONTROLLER_GRACE));
    let count = tables.pipeline.rule_count;
    tables.pipeline_mut().awaits_controller = until.filter(|&until| until > now && count > 0);
    tables.first_attempt = (count == 0).then_some(now);
    tracing::info!("bridge {:?} has its saved OpenFlow rules back: {count}", bridge.name);
    Some(tables)
}

fn replay(mut edit: Edit<'_>, record: Record<'_>) -> Result<(), String> {
    let (mut bytes, now) = (record.bytes, edit.now);
    edit.is_replay = true;
    while !bytes.is_empty() {
        match Entry::take(&mut bytes)? {
            Entry::Clock(time) if record.is_from_this_boot => edit.now = time.min(now),
            Entry::Clock(_) => {}
            Entry::Mod(change) => match edit.apply(change) {
                // The port may have left the configuration.
                Ok(()) | Err(OfError::PortModBadPort) => {}
                Err(error) => return Err(format!("a change cannot be made again: {error:?}")),
            },
            Entry::DefaultRule(is_given) => edit.set_default_rule(is_given),
            Entry::Controller(is_connected) => {
                edit.tables.controller_lost = Some(if is_connected { now } else { edit.now });
            }
        }
    }
    Ok(())
}
