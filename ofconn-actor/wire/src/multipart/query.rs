use troupe_vocabulary::openflow::{FlowFilter, METER_MAX, OfError};

use super::{EXPERIMENTER, MORE, Number};
use crate::buffer::{Reader, require};
use crate::flow_mod::read_table;
use crate::header::{Dialect, NICIRA};
use crate::{Result, group, match10, meter, pattern, port};

const DESCRIPTION: u16 = 0;
const FLOWS: u16 = 1;
const AGGREGATE: u16 = 2;
const TABLE_STATS: u16 = 3;
const PORT_STATS: u16 = 4;
const QUEUE_STATS: u16 = 5;
const GROUP_STATS: u16 = 6;
const GROUPS: u16 = 7;
const GROUP_FEATURES: u16 = 8;
const METER_STATS: u16 = 9;
const METERS: u16 = 10;
const METER_FEATURES: u16 = 11;
const TABLE_FEATURES: u16 = 12;
/// `ovs-ofctl` also asks for this in OpenFlow 1.0.
const PORTS: u16 = 13;
const TABLES: u16 = 14;
const QUEUES: u16 = 15;
const NICIRA_FLOWS: u32 = 0;
const NICIRA_AGGREGATE: u32 = 1;
const ALL_QUEUES: u32 = u32::MAX;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    pub kind: QueryKind,
    pub(super) number: Number,
}

/// `None` stands for all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum QueryKind {
    Description,
    Flows(Box<FlowFilter>),
    Aggregate(Box<FlowFilter>),
    Tables,
    TableStats,
    TableFeatures,
    Ports,
    PortStats(Option<u32>),
    /// Their statistics or their descriptions.
    Queues {
        port: Option<u32>,
        queue: Option<u32>,
    },
    Groups,
    GroupStats(Option<u32>),
    GroupFeatures,
    Meters(Option<u32>),
    MeterStats(Option<u32>),
    MeterFeatures,
}

impl Query {
    pub(crate) fn read(body: &mut Reader, dialect: Dialect) -> Result<Self> {
        let (number, flags) = (body.u16()?, body.u16()?);
        let is_1_0 = dialect.is_1_0();
        body.skip(if is_1_0 { 0 } else { 4 })?;
        let kind = match number {
            EXPERIMENTER => return Self::read_extension(body, dialect),
            DESCRIPTION => QueryKind::Description,
            FLOWS => QueryKind::Flows(read_filter(body, dialect)?),
            AGGREGATE => QueryKind::Aggregate(read_filter(body, dialect)?),
            TABLE_STATS => QueryKind::TableStats,
            PORT_STATS => {
                let number = port::read_number(body, dialect)?;
                body.skip(if is_1_0 { 6 } else { 4 })?;
                QueryKind::PortStats(port::unless_any(number))
            }
            QUEUE_STATS => read_queues(body, dialect)?,
            PORTS => QueryKind::Ports,
            _ if is_1_0 => return Err(OfError::BadMultipart),
            GROUP_STATS => QueryKind::GroupStats(read_id(body, group::ALL)?),
            GROUPS => QueryKind::Groups,
            GROUP_FEATURES => QueryKind::GroupFeatures,
            METER_STATS => QueryKind::MeterStats(read_meter(body)?),
            METERS => QueryKind::Meters(read_meter(body)?),
            METER_FEATURES => QueryKind::MeterFeatures,
            TABLE_FEATURES if body.is_empty() => QueryKind::TableFeatures,
            TABLE_FEATURES => return Err(OfError::TableFeaturesFixed),
            TABLES if dialect.is_1_4() => QueryKind::Tables,
            QUEUES if dialect.is_1_4() => read_queues(body, dialect)?,
            _ => return Err(OfError::BadMultipart),
        };
        require(is_1_0 || flags & MORE == 0, OfError::MultipartOverflow)?;
        Ok(Self { kind, number: Number::Standard(number) })
    }

    fn read_extension(body: &mut Reader, dialect: Dialect) -> Result<Self> {
        require(body.u32()? == NICIRA, OfError::BadExperimenter)?;
        let subtype = body.u32()?;
        let kind = match subtype {
            NICIRA_FLOWS if dialect.is_1_0() => QueryKind::Flows,
            NICIRA_AGGREGATE if dialect.is_1_0() => QueryKind::Aggregate,
            _ => return Err(OfError::BadExperimenterType),
        };
        let out_port = port::unless_any(port::read_number(body.skip(4)?, dialect)?);
        let (length, table) = (body.u16()?, read_table(body.u8()?, OfError::BadTableId)?);
        let filter = FlowFilter { table, out_port, ..pattern::read_nxm(body.skip(3)?, length)? };
        Ok(Self { kind: kind(Box::new(filter)), number: Number::Nicira(subtype) })
    }
}

fn read_id(body: &mut Reader, all: u32) -> Result<Option<u32>> {
    let id = body.u32()?;
    body.skip(4)?;
    Ok((id != all).then_some(id))
}

fn read_meter(body: &mut Reader) -> Result<Option<u32>> {
    let id = read_id(body, meter::ALL)?;
    require(id.is_none_or(|id| (1..=METER_MAX).contains(&id)), OfError::InvalidMeter).map(|()| id)
}

fn read_queues(body: &mut Reader, dialect: Dialect) -> Result<QueryKind> {
    let number = port::read_number(body, dialect)?;
    let queue = body.skip(if dialect.is_1_0() { 2 } else { 0 })?.u32()?;
    // OpenFlow 1.0 says "all" here, and "none" elsewhere.
    let is_all = dialect.is_1_0() && number == troupe_vocabulary::openflow::port::ALL;
    let port = port::unless_any(number).filter(|_| !is_all);
    Ok(QueryKind::Queues { port, queue: (queue != ALL_QUEUES).then_some(queue) })
}

fn read_filter(body: &mut Reader, dialect: Dialect) -> Result<Box<FlowFilter>> {
    let mut filter = Box::<FlowFilter>::default();
    if dialect.is_1_0() {
        (filter.pattern, _) = match10::read(body)?;
    }
    filter.table = read_table(body.u8()?, OfError::BadTableId)?;
    body.skip(if dialect.is_1_0() { 1 } else { 3 })?;
    filter.out_port = port::unless_any(port::read_number(body, dialect)?);
    if !dialect.is_1_0() {
        filter.out_group = group::unless_any(body.u32()?);
        let (cookie, mask) = (body.skip(4)?.u64()?, body.u64()?);
        (filter.cookie, filter.cookie_mask) = (cookie & mask, mask);
        filter.pattern = pattern::read_oxm(body)?;
    }
    Ok(filter)
}
