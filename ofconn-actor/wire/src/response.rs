//! What the switch answers, other than in several parts.

use troupe_vocabulary::openflow::{OfError, Role, TABLE_COUNT};

use crate::action::old;
use crate::async_config::AsyncConfig;
use crate::buffer::{Out, Put};
use crate::bundle::BundleControl;
use crate::error;
use crate::header::{Dialect, MAX_MESSAGE_LEN, NICIRA, kind, nicira};
use crate::port::{self, PortDescription};
use crate::request::ConnectionConfig;

/// Flow, table, port and queue statistics, and matching addresses in ARP.
const CAPABILITIES_1_0: u32 = 0b1100_0111;
/// Flow, table, port, group and queue statistics.
const CAPABILITIES: u32 = 0b0100_1111;
const ACTIONS_1_0: u32 = (2 << old::ENQUEUE) - 1;
/// As many as fit. A client that sees a full message asks for the port descriptions.
const MAX_PORTS_1_0: usize = (MAX_MESSAGE_LEN - 32) / 48;
const MAX_QUOTED_BYTES: usize = MAX_MESSAGE_LEN - 20;

#[derive(Clone, Copy, Debug)]
pub enum Response<'a> {
    Error {
        error: OfError,
        request: &'a [u8],
    },
    /// An echo request of our own.
    Probe,
    Echo(&'a [u8]),
    Features {
        datapath_id: u64,
        ports: &'a [PortDescription],
    },
    Config(ConnectionConfig),
    Barrier,
    /// The port has no queues to configure.
    QueueConfig(u32),
    Role {
        role: Role,
        generation: Option<u64>,
    },
    Async(AsyncConfig),
    Bundle(BundleControl),
}

impl Response<'_> {
    pub fn encode(self, out: &mut Out, dialect: Dialect, xid: u32) {
        match self {
            Self::Error { error, request } => dialect.message(out, kind::ERROR, xid, |out| {
                let quoted = &request[..request.len().min(MAX_QUOTED_BYTES)];
                error::put(out, dialect.version, error).bytes(quoted)
            }),
            Self::Probe => dialect.message(out, kind::ECHO_REQUEST, xid, |out| out),
            Self::Echo(data) => dialect.message(out, kind::ECHO_REPLY, xid, |out| out.bytes(data)),
            Self::Features { datapath_id, ports } => {
                dialect.message(out, kind::FEATURES_REPLY, xid, |out| {
                    out.u64(datapath_id).u32(0).u8(TABLE_COUNT).zeros(3);
                    if !dialect.is_1_0() {
                        return out.u32(CAPABILITIES).zeros(4);
                    }
                    out.u32(CAPABILITIES_1_0).u32(ACTIONS_1_0);
                    out.each(ports.iter().take(MAX_PORTS_1_0), |out, port| port.put(out, dialect))
                });
            }
            Self::Config(config) => {
                dialect.message(out, kind::GET_CONFIG_REPLY, xid, |out| config.put(out));
            }
            Self::Barrier => dialect.message(out, kind::BARRIER_REPLY, xid, |out| out),
            Self::QueueConfig(number) => {
                dialect.message(out, kind::QUEUE_CONFIG_REPLY, xid, |out| {
                    let start = out.len();
                    port::put_number(out, dialect, number).pad_from(start)
                })
            }
            Self::Role { role, .. } if dialect.is_1_0() => {
                dialect.extension(out, (NICIRA, nicira::ROLE_REPLY), xid, |out| {
                    out.u32(role as u32 - 1)
                });
            }
            Self::Role { role, generation } => dialect.message(out, kind::ROLE_REPLY, xid, |out| {
                out.u32(role as u32).zeros(4).u64(generation.unwrap_or(u64::MAX))
            }),
            Self::Async(config) => {
                dialect.message(out, kind::GET_ASYNC_REPLY, xid, |out| config.put(out, dialect));
            }
            Self::Bundle(control) => control.put_reply(out, dialect, xid),
        }
    }
}
