//! What a controller sends.

use troupe_vocabulary::openflow::{FragmentHandling, Mod, OfError, PacketOut, Role, port};

use crate::action::{self, Place};
use crate::async_config::AsyncUpdate;
use crate::buffer::{Out, Put, Reader, require};
use crate::bundle::{self, BundleControl};
use crate::header::{
    Dialect, HEADER_LEN, Header, NICIRA, NO_BUFFER, ONF, kind, nicira, onf, version_number,
};
use crate::multipart::Query;
use crate::{Result, Version, flow_mod, group, meter};

const ETHERNET_HEADER_LEN: usize = 14;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request<'a> {
    /// A second hello, or an echo reply.
    Nothing,
    /// The peer refuses something of ours.
    Error {
        kind: u16,
        code: u16,
    },
    Echo(&'a [u8]),
    Features,
    GetConfig,
    SetConfig(ConnectionConfig),
    Mod(Mod),
    /// A table-mod that asks for what every table does anyway.
    TableMod,
    PacketOut(Box<PacketOut>),
    Query(Box<Query>),
    Barrier,
    /// `None` is every port.
    QueueConfig(Option<u32>),
    /// Without a role it only asks. Nicira's form has no generation.
    Role {
        role: Option<Role>,
        generation: Option<u64>,
    },
    GetAsync,
    SetAsync(AsyncUpdate),
    /// One of Nicira's requests for another format.
    SetDialect(Dialect),
    Bundle(BundleControl),
    /// `message` decodes to a mod or a packet-out.
    BundleAdd {
        id: u32,
        flags: u16,
        message: Result<&'a [u8]>,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ConnectionConfig {
    /// This one is the bridge's.
    pub fragments: FragmentHandling,
    /// Nicira's flag in OpenFlow 1.0.
    pub wants_invalid_ttl: bool,
    pub miss_send_len: u16,
}

impl ConnectionConfig {
    const DROP_FRAGMENTS: u16 = 1 << 0;
    const INVALID_TTL: u16 = 1 << 2;

    pub(crate) fn read(body: &mut Reader, dialect: Dialect) -> Result<Self> {
        let (flags, miss_send_len) = (body.u16()?, body.u16()?);
        let known = Self::DROP_FRAGMENTS | if dialect.is_1_0() { Self::INVALID_TTL } else { 0 };
        require(flags & !known == 0, OfError::BadSwitchFlags)?;
        let is_reserved = !dialect.is_1_0() && (0xffe6..0xffff).contains(&miss_send_len);
        require(!is_reserved, OfError::BadMissSendLength)?;
        let drops = flags & Self::DROP_FRAGMENTS != 0;
        let fragments = if drops { FragmentHandling::Drop } else { FragmentHandling::Normal };
        Ok(Self { fragments, wants_invalid_ttl: flags & Self::INVALID_TTL != 0, miss_send_len })
    }

    pub(crate) fn put(self, out: &mut Out) -> &mut Out {
        let drops = u16::from(self.fragments == FragmentHandling::Drop) * Self::DROP_FRAGMENTS;
        let ttl = u16::from(self.wants_invalid_ttl) * Self::INVALID_TTL;
        out.u16(drops | ttl).u16(self.miss_send_len)
    }
}

impl<'a> Request<'a> {
    /// `message` is one whole message, header included.
    pub fn decode(message: &'a [u8], dialect: Dialect) -> Result<Self> {
        let header = Header::peek(message).filter(|header| header.length == message.len());
        let header = header.ok_or(OfError::BadLength)?;
        let body = &mut Reader::new(&message[HEADER_LEN..], OfError::BadLength);
        match header.kind {
            kind::HELLO => return Ok(Self::Nothing),
            // An error is never answered with another, or two peers could go on for ever.
            kind::ERROR => {
                return Ok(Self::Error {
                    kind: body.u16().unwrap_or(0),
                    code: body.u16().unwrap_or(0),
                });
            }
            _ => require(header.version == version_number(dialect.version), OfError::BadVersion)?,
        }
        let request = match header.kind_in(dialect.version).ok_or(OfError::BadType)? {
            kind::ECHO_REQUEST => Self::Echo(body.rest()),
            kind::ECHO_REPLY => return Ok(Self::Nothing),
            kind::EXPERIMENTER => read_extension(body, dialect, header.xid)?,
            kind::FEATURES_REQUEST => Self::Features,
            kind::GET_CONFIG_REQUEST => Self::GetConfig,
            kind::SET_CONFIG => Self::SetConfig(ConnectionConfig::read(body, dialect)?),
            kind::PACKET_OUT => Self::PacketOut(read_packet_out(body, dialect)?),
            kind::FLOW_MOD if dialect.is_1_0() => {
                return Ok(Self::Mod(Mod::Flow(flow_mod::read_1_0(body, dialect)?)));
            }
            kind::FLOW_MOD => Self::Mod(Mod::Flow(flow_mod::read(body, dialect)?)),
            // A delete's buckets or bands mean nothing.
            kind::GROUP_MOD => return Ok(Self::Mod(Mod::Group(group::read_mod(body, dialect)?))),
            kind::METER_MOD => return Ok(Self::Mod(Mod::Meter(meter::read_mod(body)?))),
            kind::PORT_MOD => Self::Mod(Mod::Port(crate::port::read_mod(body, dialect)?)),
            kind::TABLE_MOD => read_table_mod(body, dialect)?,
            kind::MULTIPART_REQUEST => Self::Query(Box::new(Query::read(body, dialect)?)),
            kind::BARRIER_REQUEST => Self::Barrier,
            kind::QUEUE_CONFIG_REQUEST => {
                let number = crate::port::read_number(body, dialect)?;
                body.skip(if dialect.is_1_0() { 2 } else { 4 })?;
                Self::QueueConfig(crate::port::unless_any(number))
            }
            kind::ROLE_REQUEST => {
                let role = read_role(body.u32()?)?;
                Self::Role { role, generation: Some(body.skip(4)?.u64()?) }
            }
            kind::GET_ASYNC_REQUEST => Self::GetAsync,
            kind::SET_ASYNC => Self::SetAsync(AsyncUpdate::read(body, dialect)?),
            kind::BUNDLE_CONTROL => Self::Bundle(BundleControl::read(body)?),
            kind::BUNDLE_ADD => bundle::read_add(body, dialect, header.xid)?,
            _ => return Err(OfError::BadType),
        };
        body.end().map(|()| request)
    }

    /// Whether a slave is refused, for a message that cannot be decoded.
    pub fn seems_a_change(message: &[u8], dialect: Dialect) -> bool {
        use kind::{FLOW_MOD, GROUP_MOD, METER_MOD, PACKET_OUT, PORT_MOD, TABLE_MOD};
        let kind = Header::peek(message).and_then(|header| header.kind_in(dialect.version));
        matches!(kind, Some(FLOW_MOD | GROUP_MOD | METER_MOD | PACKET_OUT | PORT_MOD | TABLE_MOD))
    }

    /// Whether a slave is refused.
    pub fn changes_the_switch(&self) -> bool {
        matches!(
            self,
            Self::Mod(_)
                | Self::TableMod
                | Self::PacketOut(_)
                | Self::Bundle(_)
                | Self::BundleAdd { .. }
        )
    }
}

fn read_role(number: u32) -> Result<Option<Role>> {
    let roles = [None, Some(Role::Equal), Some(Role::Master), Some(Role::Slave)];
    roles.get(number as usize).copied().ok_or(OfError::BadRole)
}

fn read_extension<'a>(body: &mut Reader<'a>, dialect: Dialect, xid: u32) -> Result<Request<'a>> {
    const STANDARD: u32 = 0;
    const NXM_PACKET_INS: u32 = 1;
    const NXM_FLOWS: u32 = 2;
    let experimenter = body.u32()?;
    require(matches!(experimenter, NICIRA | ONF), OfError::BadExperimenter)?;
    let chooses = |body: &mut Reader, format| {
        let chosen = body.u32()?;
        require(chosen == STANDARD || chosen == format, OfError::NotPermitted)?;
        Ok(chosen == format)
    };
    Ok(match (dialect.version, experimenter, body.u32()?) {
        (Version::V1_0, NICIRA, nicira::FLOW_MOD) => {
            Request::Mod(Mod::Flow(flow_mod::read_nicira(body, dialect)?))
        }
        (Version::V1_0, NICIRA, nicira::SET_FLOW_FORMAT) => {
            Request::SetDialect(Dialect { nxm_flows: chooses(body, NXM_FLOWS)?, ..dialect })
        }
        (Version::V1_0, NICIRA, nicira::FLOW_MOD_TABLE_ID) => {
            let [enable, ..] = body.array::<8>()?;
            Request::SetDialect(Dialect { table_ids: enable != 0, ..dialect })
        }
        (Version::V1_0, NICIRA, nicira::ROLE_REQUEST) => {
            Request::Role { role: read_role(body.u32()?.saturating_add(1))?, generation: None }
        }
        (_, NICIRA, nicira::SET_PACKET_IN_FORMAT) => Request::SetDialect(Dialect {
            nxm_packet_ins: chooses(body, NXM_PACKET_INS)?,
            ..dialect
        }),
        (Version::V1_3, ONF, onf::BUNDLE_CONTROL) => Request::Bundle(BundleControl::read(body)?),
        (Version::V1_3, ONF, onf::BUNDLE_ADD) => bundle::read_add(body, dialect, xid)?,
        _ => return Err(OfError::BadExperimenterType),
    })
}

fn read_packet_out(body: &mut Reader, dialect: Dialect) -> Result<Box<PacketOut>> {
    let (buffer, in_port) = (body.u32()?, crate::port::read_number(body, dialect)?);
    let length = body.u16()?.into();
    let actions = body.skip(if dialect.is_1_0() { 0 } else { 6 })?.take(length)?;
    let actions = action::read_list(actions, dialect, Place::PacketOut)?;
    require(buffer == NO_BUFFER, OfError::BufferUnknown)?;
    require(in_port <= port::MAX || in_port >= port::CONTROLLER, OfError::BadPort)?;
    require(body.len() >= ETHERNET_HEADER_LEN, OfError::BadPacket)?;
    Ok(Box::new(PacketOut { in_port, actions, frame: body.rest().to_vec() }))
}

fn read_table_mod<'a>(body: &mut Reader, dialect: Dialect) -> Result<Request<'a>> {
    // The specification keeps these bits for older versions, and gives them no meaning.
    const DEPRECATED: u32 = 0b11;
    let (table, config) = (body.u8()?, body.skip(3)?.u32()?);
    flow_mod::read_table(table, OfError::TableModBadTable)?;
    require(config & !DEPRECATED == 0, OfError::BadTableConfig)?;
    if dialect.is_1_4() {
        refuse_properties(body)?;
    }
    Ok(Request::TableMod)
}

/// Hands each remaining property's type and value to `read`, which must use the value up.
pub fn read_properties(
    body: &mut Reader,
    mut read: impl FnMut(u16, &mut Reader) -> Result<()>,
) -> Result<()> {
    let mut list = Reader::new(body.rest(), OfError::BadPropertyLength);
    while !list.is_empty() {
        let (kind, mut value) = list.property()?;
        read(kind, &mut value)?;
        value.end()?;
    }
    Ok(())
}

pub fn refuse_properties(body: &mut Reader) -> Result<()> {
    read_properties(body, |kind, _| Err(unknown_property(kind)))
}

pub fn unknown_property(kind: u16) -> OfError {
    if kind >= 0xfffe { OfError::BadPropertyExperimenter } else { OfError::BadPropertyType }
}
