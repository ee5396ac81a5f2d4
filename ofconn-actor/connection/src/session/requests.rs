//! What each request leads to.

use bytes::Bytes;
use troupe_mail::{FlowTablesMessage, Progress};
use troupe_ofwire::{ConnectionConfig, Header, Request, Response};
use troupe_vocabulary::openflow::{Mod, OfError, Role, SwitchConfig, consistency, port};
use troupe_vocabulary::time::Time;

use super::Session;
use crate::manager::Report;
use crate::ports;

impl Session {
    /// Serves `message`, the first in the backlog, unless earlier changes must be finished first.
    pub(super) fn serve(&mut self, message: &Bytes, now: Time) {
        let request = self.decode(message);
        let must_wait = match &request {
            // It may be refused at once, and its error must not overtake those of earlier mods.
            Ok(Request::Mod(Mod::Port(_))) => self.finish_changes(),
            Ok(Request::Mod(_) | Request::Barrier) => self.finish_packet_outs(),
            Ok(Request::PacketOut(_)) => self.finish_mods(),
            _ => self.finish_changes(),
        };
        if must_wait {
            return;
        }
        self.channel.advance(now);
        if let Err(error) = request.and_then(|request| self.execute(request, message)) {
            self.refuse(message, error);
        }
    }

    /// A slave learns of no other fault in a change, unless that is too short to be one.
    fn decode<'a>(&self, message: &'a [u8]) -> Result<Request<'a>, OfError> {
        let request = Request::decode(message, self.dialect);
        let is_change = || match &request {
            Ok(request) => request.changes_the_switch(),
            Err(OfError::BadLength | OfError::BadVersion) => false,
            Err(_) => Request::seems_a_change(message, self.dialect),
        };
        if self.role == Role::Slave && is_change() { Err(OfError::IsSlave) } else { request }
    }

    fn execute(&mut self, request: Request, message: &Bytes) -> Result<(), OfError> {
        let xid = Header::peek(message).map_or(0, |header| header.xid);
        match request {
            Request::Nothing | Request::TableMod => {}
            Request::Error { kind, code } => {
                if self.may_log() {
                    tracing::warn!(
                        connection = self.name(),
                        kind,
                        code,
                        "the peer sent an OpenFlow error"
                    );
                }
            }
            Request::Echo(data) => self.respond(xid, Response::Echo(data)),
            Request::Features => self.send_features(xid),
            Request::GetConfig => {
                let config =
                    ConnectionConfig { fragments: self.switch_config().fragments, ..self.config };
                self.respond(xid, Response::Config(config));
            }
            Request::SetConfig(config) => self.set_config(config),
            Request::Mod(change) => self.queue_mod(change, message.clone())?,
            Request::PacketOut(packet) => self.send_packet(packet)?,
            Request::Query(query) => self.start_query(&query, xid)?,
            Request::Barrier => self.barrier(xid),
            Request::QueueConfig(number) => {
                self.check_port(number, OfError::QueueBadPort)?;
                self.respond(xid, Response::QueueConfig(number.unwrap_or(port::ANY)));
            }
            Request::Role { role, generation } => {
                self.request_role(role, generation, message.clone(), xid)
            }
            Request::GetAsync => self.respond(xid, Response::Async(self.wanted)),
            Request::SetAsync(update) => self.wanted.update(&update),
            Request::SetDialect(dialect) => self.dialect = dialect,
            Request::Bundle(control) => {
                if let Some(messages) = self.bundles.control(control)? {
                    self.commit(messages, control, message.clone(), xid);
                } else {
                    self.respond(xid, Response::Bundle(control));
                }
            }
            Request::BundleAdd { id, flags, message } => {
                // One that is refused here leaves its bundle as it was.
                let (message, inner) = (message?, Request::decode(message?, self.dialect)?);
                if let Request::Mod(Mod::Flow(change)) = &inner {
                    consistency::check(change)?;
                }
                let is_packet_out = matches!(inner, Request::PacketOut(_));
                self.bundles.add((id, flags), message, is_packet_out)?;
            }
        }
        Ok(())
    }

    pub(super) fn check_port(
        &self,
        number: Option<u32>,
        otherwise: OfError,
    ) -> Result<(), OfError> {
        let views = self.switch().views.snapshot();
        let exists = |number| ports::numbered(&views, self.identity.bridge, number).is_some();
        number.is_none_or(exists).then_some(()).ok_or(otherwise)
    }

    fn send_features(&mut self, xid: u32) {
        let (views, id) = (self.switch().views.snapshot(), self.identity.bridge);
        let datapath_id = views.topology.bridges.get(&id).map_or(0, |bridge| bridge.datapath_id);
        let listed = ports::all(&views, id).take_while(|_| self.dialect.is_1_0());
        let ports: Vec<_> = listed.map(|iface| ports::describe(&views, iface)).collect();
        self.respond(xid, Response::Features { datapath_id, ports: &ports });
    }

    fn switch_config(&self) -> SwitchConfig {
        self.pipeline().config
    }

    fn set_config(&mut self, config: ConnectionConfig) {
        self.config = config;
        if self.dialect.is_1_0() {
            self.wanted.want_invalid_ttl(config.wants_invalid_ttl);
        }
        let wanted = SwitchConfig { fragments: config.fragments };
        // A slave may configure its own connection, but not the bridge.
        let is_slave = self.role == Role::Slave && !self.identity.is_management;
        if is_slave || wanted == self.switch_config() {
            return self.report_interest();
        }
        let (bridge, mods) =
            (self.identity.bridge, troupe_ofwire::stored::batch([Mod::Switch(wanted)]));
        let tables = &self.switch().mailboxes.flow_tables;
        let applied = tables.ask(move |reply| FlowTablesMessage::Apply {
            bridge,
            mods,
            until: Progress::Visible,
            reply,
        });
        self.after(applied, |session, _| session.report_interest());
    }

    fn request_role(
        &mut self,
        role: Option<Role>,
        generation: Option<u64>,
        request: Bytes,
        xid: u32,
    ) {
        let (id, mailbox) = (self.identity.id, self.identity.mailbox.clone());
        let verdict = self.identity.manager.ask(move |reply| Report::RoleWanted {
            id,
            role,
            generation,
            reply,
        });
        // The role itself comes through the mailbox, so that a demotion cannot overtake it.
        let verdict = async move {
            let verdict = verdict.await;
            _ = mailbox.ask(crate::connection::ConnectionMessage::Flush).await;
            verdict
        };
        self.after(verdict, move |session, verdict| match verdict {
            Ok(Ok(generation)) => {
                session.respond(xid, Response::Role { role: session.role, generation })
            }
            Ok(Err(error)) => session.refuse(&request, error),
            Err(_) => session.abort("the connection manager was restarted"),
        });
    }
}
