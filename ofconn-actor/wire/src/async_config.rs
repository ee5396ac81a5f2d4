//! Which events a connection wants.

use troupe_vocabulary::openflow::{OfError, Role};

use crate::buffer::{Out, Put, Reader, require};
use crate::event::Event;
use crate::header::Dialect;
use crate::request::{read_properties, unknown_property};
use crate::{Result, Version};

const PACKET_IN: usize = 0;
const PORT_STATUS: usize = 1;
const FLOW_REMOVED: usize = 2;
const ROLE_STATUS: usize = 3;
const REQUEST_FORWARD: usize = 5;
const INVALID_TTL: u32 = 1 << 2;

/// For each kind of event, a slave's mask and then the others', as OpenFlow 1.4 numbers its
/// properties. Each bit is a reason in the connection's own version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AsyncConfig([[u32; 2]; 6]);

/// The masks that a request sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AsyncUpdate([[Option<u32>; 2]; 6]);

impl AsyncConfig {
    pub fn initial(version: Version) -> Self {
        let (packet_in, flow_removed) = match version {
            Version::V1_0 => (0b11, 0b111),
            Version::V1_3 => (0b11, 0b1111),
            Version::V1_4 => (0b11_1011, 0b11_1111),
        };
        Self([[0, packet_in], [0b111; 2], [0, flow_removed], [0b111; 2], [0; 2], [0; 2]])
    }

    pub fn update(&mut self, update: &AsyncUpdate) {
        for (mask, new) in self.0.as_flattened_mut().iter_mut().zip(update.0.as_flattened()) {
            *mask = new.unwrap_or(*mask);
        }
    }

    /// OpenFlow 1.0 has a flag of the switch configuration for this.
    pub fn want_invalid_ttl(&mut self, wanted: bool) {
        let mask = &mut self.0[PACKET_IN][1];
        *mask = if wanted { *mask | INVALID_TTL } else { *mask & !INVALID_TTL };
    }

    pub fn wants(&self, event: &Event, dialect: Dialect, role: Role) -> bool {
        let kind = match event {
            Event::PacketIn(_) => PACKET_IN,
            Event::PortStatus(..) => PORT_STATUS,
            Event::FlowRemoved(_) => FLOW_REMOVED,
            Event::Demoted { .. } => ROLE_STATUS,
        };
        let mask = self.0[kind][usize::from(role != Role::Slave)];
        event.reason(dialect.version).is_some_and(|reason| mask >> reason & 1 != 0)
    }

    pub(crate) fn put<'a>(&self, out: &'a mut Out, dialect: Dialect) -> &'a mut Out {
        if dialect.is_1_4() {
            let properties = (0..).zip(self.0.as_flattened());
            out.each(properties, |out, (kind, &mask)| out.property(kind, |out| out.u32(mask)))
        } else {
            out.each(&self.0[..ROLE_STATUS], |out, &[slave, others]| out.u32(others).u32(slave))
        }
    }
}

impl AsyncUpdate {
    pub(crate) fn read(body: &mut Reader, dialect: Dialect) -> Result<Self> {
        let mut update = Self::default();
        if !dialect.is_1_4() {
            for [slave, others] in &mut update.0[..ROLE_STATUS] {
                (*others, *slave) = (Some(body.u32()?), Some(body.u32()?));
            }
            return Ok(update);
        }
        read_properties(body, |kind, value| {
            let mask = update.0.as_flattened_mut().get_mut(usize::from(kind));
            *mask.ok_or(unknown_property(kind))? = Some(value.u32()?);
            Ok(())
        })?;
        let forwards = update.0[REQUEST_FORWARD].iter().flatten().any(|&mask| mask != 0);
        require(!forwards, OfError::UnsupportedAsync).map(|()| update)
    }
}
