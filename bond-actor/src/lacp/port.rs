//! One member's receive, mux, periodic and transmit machines.
//!
//! A bond has one aggregator, so there is nothing to gain by waiting before a member attaches,
//! and the standard's WAITING state is left out.

use std::time::Duration;

use troupe_views::{LacpInfo, LacpMux, LacpPort, LacpReceive, LacpState};
use troupe_vocabulary::time::Time;

use super::pdu::{NoPdu, Pdu};

const FAST_PERIOD: Duration = Duration::from_secs(1);
const SLOW_PERIOD: Duration = Duration::from_secs(30);
const PERIODS_TO_TIMEOUT: u32 = 3;
/// A slow protocol may send ten frames a second, and LACPDUs may take three.
const MARKER_RESPONSES_PER_SECOND: u8 = 7;

/// The state bits that come from the configuration.
const ADMINISTRATIVE: LacpState =
    LacpState::ACTIVITY.union(LacpState::TIMEOUT).union(LacpState::AGGREGATION);

pub fn new(actor: LacpInfo) -> LacpPort {
    LacpPort {
        actor,
        partner: None,
        receive: LacpReceive::Disabled,
        mux: LacpMux::Detached,
        must_transmit: false,
        transmitted: [None; 3],
        marker_window: Default::default(),
        counters: Default::default(),
    }
}

/// The partner is given a whole timeout from now, and hears from us at once.
pub fn restore(actor: LacpInfo, partner: LacpInfo, now: Time) -> LacpPort {
    let is_collecting = actor.state.contains(LacpState::COLLECTING);
    LacpPort {
        partner: Some(partner),
        receive: LacpReceive::Current(now + period(actor.state) * PERIODS_TO_TIMEOUT),
        mux: if is_collecting { LacpMux::Collecting } else { LacpMux::Attached },
        ..new(actor)
    }
}

pub fn configure(port: &mut LacpPort, wanted: LacpInfo, now: Time) {
    let state = (port.actor.state - ADMINISTRATIVE) | wanted.state;
    let before = std::mem::replace(&mut port.actor, LacpInfo { state, ..wanted });
    port.must_transmit |= before != port.actor;
    if !is_same_end(&before, &port.actor) {
        lose_sync(port);
    }
    // The partner's next LACPDU comes at the new rate, which may be after the old timeout.
    if period(before.state) != period(state) && matches!(port.receive, LacpReceive::Current(_)) {
        port.receive = LacpReceive::Current(now + period(state) * PERIODS_TO_TIMEOUT);
    }
}

/// Follows the carrier and the receive machine's timer.
pub fn advance(port: &mut LacpPort, carrier: bool, now: Time) {
    let expired = LacpReceive::Expired(now + FAST_PERIOD * PERIODS_TO_TIMEOUT);
    match port.receive {
        // The cable may lead elsewhere when the carrier returns.
        _ if !carrier => *port = LacpPort { counters: port.counters, ..new(port.actor) },
        LacpReceive::Disabled => port.receive = expired,
        LacpReceive::Current(until) if until <= now => {
            port.receive = expired;
            port.counters.expired += 1;
            lose_sync(port);
        }
        LacpReceive::Expired(until) if until <= now => {
            port.receive = LacpReceive::Defaulted;
            port.counters.defaulted += u64::from(port.partner.take().is_some());
        }
        LacpReceive::Current(_) | LacpReceive::Expired(_) | LacpReceive::Defaulted => {}
    }
}

/// Takes a slow-protocols frame, and returns the answer that it needs at once.
pub fn receive(port: &mut LacpPort, frame: &[u8], now: Time) -> Option<Pdu> {
    match Pdu::parse(frame) {
        Ok(Pdu::Lacp { actor, partner }) => {
            port.counters.received += 1;
            record(port, actor, &partner, now);
        }
        Ok(Pdu::Marker(id)) => {
            port.counters.markers_received += 1;
            return may_answer_marker(port, now).then_some(Pdu::MarkerResponse(id));
        }
        Err(NoPdu::Malformed) => port.counters.malformed += 1,
        Ok(Pdu::MarkerResponse(_)) | Err(NoPdu::OtherProtocol) => {}
    }
    None
}

/// `echo` is the partner's idea of us.
fn record(port: &mut LacpPort, mut partner: LacpInfo, echo: &LacpInfo, now: Time) {
    if port.partner.is_some_and(|known| !is_same_end(&known, &partner)) {
        port.mux = LacpMux::Detached;
    }
    let knows_us = is_same_end(echo, &port.actor);
    let echoed = ADMINISTRATIVE | LacpState::SYNCHRONIZED;
    port.must_transmit |= !knows_us || echo.state & echoed != port.actor.state & echoed;

    let is_individual = !partner.state.contains(LacpState::AGGREGATION);
    let is_maintained =
        (partner.state | (port.actor.state & echo.state)).contains(LacpState::ACTIVITY);
    if !(is_maintained && (knows_us || is_individual)) {
        partner.state.remove(LacpState::SYNCHRONIZED);
    }
    port.partner = Some(partner);
    port.receive = LacpReceive::Current(now + period(port.actor.state) * PERIODS_TO_TIMEOUT);
}

fn may_answer_marker(port: &mut LacpPort, now: Time) -> bool {
    if now - port.marker_window.0 >= FAST_PERIOD {
        port.marker_window = (now, 0);
    }
    let allowed = port.marker_window.1 < MARKER_RESPONSES_PER_SECOND;
    port.marker_window.1 += u8::from(allowed);
    port.counters.markers_answered += u64::from(allowed);
    allowed
}

/// Runs the mux machine. Returns true if it has just begun to open, which [`opened`] ends.
pub fn steer(port: &mut LacpPort, selected: bool) -> bool {
    let partner = port.partner.map_or(LacpState::empty(), |partner| partner.state);
    let before = port.mux;
    port.mux = match before {
        _ if !selected => LacpMux::Detached,
        _ if !partner.contains(LacpState::SYNCHRONIZED) => LacpMux::Attached,
        LacpMux::Detached | LacpMux::Attached | LacpMux::Opening => LacpMux::Opening,
        _ if partner.contains(LacpState::COLLECTING) => LacpMux::Distributing,
        LacpMux::Collecting | LacpMux::Distributing => LacpMux::Collecting,
    };

    let mut state = port.actor.state & ADMINISTRATIVE;
    state.set(LacpState::SYNCHRONIZED, port.mux >= LacpMux::Attached);
    state.set(LacpState::COLLECTING, port.mux >= LacpMux::Collecting);
    state.set(LacpState::DISTRIBUTING, port.mux == LacpMux::Distributing);
    state.set(LacpState::DEFAULTED, port.partner.is_none());
    state.set(LacpState::EXPIRED, matches!(port.receive, LacpReceive::Expired(_)));
    port.must_transmit |= state != port.actor.state;
    port.actor.state = state;
    port.mux == LacpMux::Opening && before != LacpMux::Opening
}

/// No cached flow drops the member's frames any more.
pub fn opened(port: &mut LacpPort) {
    if port.mux == LacpMux::Opening {
        port.mux = LacpMux::Collecting;
    }
}

pub fn transmit(port: &mut LacpPort, now: Time) -> Option<Pdu> {
    next_transmission(port).filter(|&due| due <= now)?;
    port.must_transmit = false;
    port.transmitted = [port.transmitted[1], port.transmitted[2], Some(now)];
    port.counters.sent += 1;
    Some(Pdu::Lacp { actor: port.actor, partner: port.partner.unwrap_or_default() })
}

pub fn deadline(port: &LacpPort) -> Option<Time> {
    let timeout = match port.receive {
        LacpReceive::Current(until) | LacpReceive::Expired(until) => Some(until),
        LacpReceive::Disabled | LacpReceive::Defaulted => None,
    };
    timeout.into_iter().chain(next_transmission(port)).min()
}

fn next_transmission(port: &LacpPort) -> Option<Time> {
    // Until there is a partner, it is taken to be passive and to want our own rate.
    let partner = port.partner.map_or(port.actor.state & LacpState::TIMEOUT, |info| info.state);
    if !(port.actor.state | partner).contains(LacpState::ACTIVITY) {
        return None;
    }
    let period = match port.receive {
        LacpReceive::Disabled => return None,
        LacpReceive::Expired(_) => FAST_PERIOD,
        LacpReceive::Current(_) | LacpReceive::Defaulted => period(partner),
    };
    let after = |sent: Option<Time>, span| sent.map_or(Time::default(), |at| at + span);
    let [oldest, _, latest] = port.transmitted;
    // Some partners send as soon as they see us in sync, so news waits until the member is open.
    if port.must_transmit && port.mux != LacpMux::Opening {
        Some(after(oldest, FAST_PERIOD))
    } else {
        Some(after(latest, period))
    }
}

fn lose_sync(port: &mut LacpPort) {
    if let Some(partner) = &mut port.partner {
        partner.state.remove(LacpState::SYNCHRONIZED);
    }
}

/// How often the end with this state wants to hear from the other.
fn period(state: LacpState) -> Duration {
    if state.contains(LacpState::TIMEOUT) { FAST_PERIOD } else { SLOW_PERIOD }
}

fn is_same_end(one: &LacpInfo, other: &LacpInfo) -> bool {
    let identity =
        |info: &LacpInfo| LacpInfo { state: info.state & LacpState::AGGREGATION, ..*info };
    identity(one) == identity(other)
}
