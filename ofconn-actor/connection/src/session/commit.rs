//! Committing a bundle.

use std::sync::Arc;

use bytes::Bytes;
use troupe_mail::{BundledPacket, FlowTablesMessage};
use troupe_ofwire::{BundleControl, Dialect, Request, Response, stored};
use troupe_views::Views;
use troupe_views::tables::Pipeline;
use troupe_vocabulary::ids::{BridgeId, IfaceId};
use troupe_vocabulary::openflow::{Mods, OfError, PacketOut};

use super::Session;
use super::bundles::Messages;
use super::changes::NO_ANSWER;
use crate::ports;

#[derive(Default)]
struct Contents {
    mods: Mods,
    places: Vec<BundledPacket>,
    packets: Vec<PacketOut>,
    /// The messages of the mods, and then those of the packet-outs.
    requests: Vec<Bytes>,
    admin_states: Vec<(IfaceId, bool)>,
}

impl Session {
    pub(super) fn commit(
        &mut self,
        messages: Messages,
        control: BundleControl,
        request: Bytes,
        xid: u32,
    ) {
        let (views, bridge) = (self.switch().views.clone(), self.identity.bridge);
        self.after(decode(messages, self.dialect, views, bridge), move |session, contents| {
            let Contents { mods, places, packets, requests, admin_states } = match contents {
                Ok(contents) => contents,
                Err((culprit, error)) => return session.fail_bundle(&culprit, error, &request),
            };
            let changes_ports = session.note_effects(&mods);
            let outcome = (session.switch().mailboxes.flow_tables).ask(move |reply| {
                FlowTablesMessage::Commit { bridge, mods, packets: places, reply }
            });
            session.after(outcome, move |session, outcome| match outcome {
                Ok(Ok(tables)) => {
                    session.changes.admin_states = admin_states;
                    session.send_bundled(packets.into_iter().zip(tables), move |session| {
                        session.conclude(changes_ports, Some((xid, Response::Bundle(control))));
                    });
                }
                Ok(Err(refusal)) => {
                    let culprit = requests.get(refusal.index).unwrap_or(&request);
                    session.fail_bundle(culprit, refusal.error, &request);
                }
                Err(_) => session.abort(NO_ANSWER),
            });
        });
    }

    fn fail_bundle(&mut self, culprit: &[u8], error: OfError, commit: &[u8]) {
        self.refuse(culprit, error);
        self.refuse(commit, OfError::BundleFailed);
    }

    /// The frames leave only once the whole bundle has succeeded.
    fn send_bundled(
        &mut self,
        mut packets: impl Iterator<Item = (PacketOut, Arc<Pipeline>)> + 'static,
        then: impl FnOnce(&mut Self) + 'static,
    ) {
        let Some((packet, tables)) = packets.next() else { return then(self) };
        let sent = self.inject(Box::new(packet), Some(tables));
        self.after(sent, |session, ()| session.send_bundled(packets, then));
    }
}

/// In steps, so that a large bundle delays no echo. Fails with the message that is at fault.
async fn decode(
    messages: Messages,
    dialect: Dialect,
    views: Views,
    bridge: BridgeId,
) -> Result<Contents, (Bytes, OfError)> {
    let (mut contents, mut packet_requests) = (Contents::default(), Vec::new());
    for (count, message) in (1..).zip(messages) {
        match Request::decode(&message, dialect) {
            Ok(Request::Mod(mut change)) => {
                let admin_state = ports::take_admin_state(&views, bridge, &mut change);
                contents
                    .admin_states
                    .extend(admin_state.map_err(|error| (message.clone(), error))?);
                stored::push(&mut contents.mods, change);
                contents.requests.push(message);
            }
            Ok(Request::PacketOut(packet)) => {
                let (place, actions) = (contents.mods.count(), packet.actions.clone());
                contents.places.push(BundledPacket { place, actions });
                contents.packets.push(*packet);
                packet_requests.push(message);
            }
            // Nothing else is let into a bundle.
            _ => {}
        }
        if count % super::STEPS_PER_TURN == 0 {
            tokio::task::yield_now().await;
        }
    }
    contents.requests.append(&mut packet_requests);
    Ok(contents)
}
