//! The status of an Interface row.

use troupe_views::{Iface, IfaceState, LacpReceive};
use troupe_vocabulary::ids::OFPORT_LOCAL;

use super::{Columns, StatusSources, Tracked, counters, map, set};
use crate::client::RowId;

/// The database numbers ports as OpenFlow 1.0 does.
const LOCAL: i64 = 65534;
const FAILED: i64 = -1;

pub fn columns(facts: &StatusSources<'_>, id: RowId, tracked: Option<&Tracked>) -> Columns {
    let fault = tracked.and_then(|Tracked { iface, .. }| match &iface.state {
        IfaceState::Attached(_) => None,
        // Programs look for these words of Open vSwitch's.
        IfaceState::Missing => {
            Some(format!("could not open network device {} (No such device)", iface.name))
        }
        IfaceState::Failed(why) => Some(why.clone()),
    });
    // ovs-cni and NetworkManager delete a port that has an error, so one that works never does.
    let (left_out, remarks) = match facts.error_of(id) {
        text if facts.is_left_out(id) => (text, None),
        text => (None, text),
    };
    let tracked = tracked.filter(|it| it.iface.is_attached());
    let iface = tracked.map(|it| &*it.iface);
    let link = iface.and_then(Iface::link);
    let speed = iface.and_then(Iface::speed);
    let state = |is_up| if is_up { "up" } else { "down" };
    let ofport = |it: &Iface| if it.ofport == OFPORT_LOCAL { LOCAL } else { it.ofport.into() };
    let lacp = iface.and_then(|it| facts.views.bonds.get(&it.port)?.member(it.id)?.lacp.as_ref());
    vec![
        ("ofport", iface.map_or(FAILED, ofport).into()),
        ("error", set(fault.or(left_out))),
        ("status", map(remarks.map(|text| ("warning", text)))),
        ("admin_state", set(iface.map(|it| state(it.is_admin_up())))),
        ("link_state", set(iface.map(|it| state(it.is_up())))),
        ("link_resets", set(tracked.map(|it| it.link_resets))),
        ("link_speed", set(speed.map(|it| it.bits_per_second()))),
        ("duplex", set(speed.map(|it| if it.is_half_duplex { "half" } else { "full" }))),
        ("mac_in_use", set(link.map(|link| link.mac.to_string()))),
        (
            "mtu",
            set(link.filter(|_| iface.is_some_and(|it| it.kind.has_device())).map(|it| it.mtu)),
        ),
        ("ifindex", set(link.map(|link| link.ifindex))),
        ("lacp_current", set(lacp.map(|it| matches!(it.receive, LacpReceive::Current(_))))),
        ("statistics", counters(iface.into_iter().flat_map(statistics))),
    ]
}

fn statistics(iface: &Iface) -> [(&'static str, u64); 8] {
    let counters = &iface.counters;
    let (rx, tx) = (counters.rx.traffic(), counters.tx.traffic());
    let lost = counters.losses();
    [
        ("rx_packets", rx.packets),
        ("rx_bytes", rx.bytes),
        ("rx_dropped", lost.receive_drops),
        ("rx_errors", lost.receive_errors),
        ("tx_packets", tx.packets),
        ("tx_bytes", tx.bytes),
        ("tx_dropped", lost.send_drops),
        ("tx_errors", lost.send_errors),
    ]
}
