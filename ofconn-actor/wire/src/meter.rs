//! Meter-mods and configurations.

use troupe_vocabulary::openflow::{
    Band, BandKind, METER_MAX, Meter, MeterFlags, MeterMod, OfError,
};

use crate::Result;
use crate::buffer::{Out, Put, Reader, require};

pub const ALL: u32 = 0xffff_ffff;
/// This and the controller's are virtual meters, which never exist here.
const SLOW_PATH: u32 = 0xffff_fffd;
const ADD: u16 = 0;
const MODIFY: u16 = 1;
const DELETE: u16 = 2;
pub const DROP: u16 = 1;
pub const DSCP_REMARK: u16 = 2;

pub fn read_mod(body: &mut Reader) -> Result<MeterMod> {
    let (command, flags, id) = (body.u16()?, body.u16()?, body.u32()?);
    require(command <= DELETE, OfError::BadMeterCommand)?;
    let is_deletable = command == DELETE && id >= SLOW_PATH;
    require((1..=METER_MAX).contains(&id) || is_deletable, OfError::InvalidMeter)?;
    if command == DELETE {
        return Ok(MeterMod::Delete((id != ALL).then_some(id)));
    }
    let flags = MeterFlags::from_bits(flags)
        .filter(|flags| !flags.contains(MeterFlags::KILOBITS | MeterFlags::PACKETS))
        .ok_or(OfError::BadMeterFlags)?;
    let mut bands = Vec::new();
    while !body.is_empty() {
        bands.push(read_band(body)?);
    }
    let meter = Meter { id, flags, bands };
    Ok(if command == ADD { MeterMod::Add(meter) } else { MeterMod::Modify(meter) })
}

fn read_band(list: &mut Reader) -> Result<Band> {
    let (kind, mut body) = list.element()?;
    let (rate, burst, levels) = (body.u32()?, body.u32()?, body.u8()?);
    let kind = match kind {
        DROP => BandKind::Drop,
        DSCP_REMARK => BandKind::DscpRemark(levels),
        _ => return Err(OfError::BadBand),
    };
    body.skip(3)?.end()?;
    require(rate != 0, OfError::BadRate)?;
    Ok(Band { kind, rate, burst })
}

pub fn put_mod<'a>(out: &'a mut Out, change: &MeterMod) -> &'a mut Out {
    match change {
        MeterMod::Add(meter) => put(out.u16(ADD), meter),
        MeterMod::Modify(meter) => put(out.u16(MODIFY), meter),
        MeterMod::Delete(id) => out.u16(DELETE).zeros(2).u32(id.unwrap_or(ALL)),
    }
}

/// What follows a mod's command, or a configuration's length.
pub fn put<'a>(out: &'a mut Out, meter: &Meter) -> &'a mut Out {
    out.u16(meter.flags.bits()).u32(meter.id).each(&meter.bands, |out, band| {
        let (kind, levels) = match band.kind {
            BandKind::Drop => (DROP, 0),
            BandKind::DscpRemark(levels) => (DSCP_REMARK, levels),
        };
        out.element(kind, |out| out.u32(band.rate).u32(band.burst).u8(levels))
    })
}
