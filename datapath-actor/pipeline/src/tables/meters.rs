//! Meters. Every frame that meets one comes to a handler, so rates and counters are exact.

use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::Dependency;
use troupe_vocabulary::openflow::{BandKind, OfField};

use crate::stack::{Step, Walk};
use crate::translation::{Mode, SlowReason};

impl Walk<'_, '_> {
    pub fn police(&mut self, id: u32) -> Step {
        self.context.depend(Dependency::Meter(self.context.bridge.id, id));
        let Some(meter) = self.tables.pipeline.meters.get(&id) else { return Ok(()) };
        self.context.keep_uncached(SlowReason::Meter);
        self.context.account(meter.counter.clone());
        // A second pass would draw from the meter again.
        self.tables.can_recirculate = false;
        let input = self.context.input;
        let Some(frame) = input.frame.filter(|_| input.mode == Mode::Forward) else {
            self.context.note(|| format!("meter {id}: taken to be within its rate"));
            return Ok(());
        };
        let segments = frame.len().checked_div(input.offload.gso_size.into()).unwrap_or(1).max(1);
        let traffic = Traffic { packets: segments as u64, bytes: frame.len() as u64 };
        let Some((band, counter)) = meter.charge(traffic, input.now) else { return Ok(()) };
        self.context.account(counter.clone());
        match band {
            BandKind::Drop => return self.drop_frame(DropReason::Meter),
            BandKind::DscpRemark(levels) => {
                if let Some(dscp) = self.read_bits(OfField::IpDscp, u128::MAX) {
                    self.write(OfField::IpDscp, remarked(dscp as u8, levels).into(), u128::MAX);
                }
            }
        }
        Ok(())
    }
}

/// Only the assured-forwarding code points have a drop precedence, from 1 to 3.
fn remarked(dscp: u8, levels: u8) -> u8 {
    match (dscp >> 3, dscp & 7) {
        (class @ 1..=4, low @ (2 | 4 | 6)) => {
            class << 3 | (low / 2).saturating_add(levels).min(3) << 1
        }
        _ => dscp,
    }
}
