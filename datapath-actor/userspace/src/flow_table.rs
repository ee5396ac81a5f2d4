//! An installer's end of the datapath.

use std::sync::Arc;

use troupe_datapath::{FlowId, FlowOp, FlowOutcome, FlowTable, FoundFlow, Result};
use troupe_vocabulary::counter::Traffic;

use crate::Shared;
use crate::cache::Cache;

/// Takes well under a millisecond, which is as long as an urgent change then waits.
const FLOWS_PER_STEP: usize = 512;

pub struct Flows {
    shared: Arc<Shared>,
    /// The caches that this pass has yet to finish, each with the position that it has reached.
    pass: Vec<(Arc<Cache>, usize)>,
}

impl Flows {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, pass: Vec::new() }
    }

    fn apply_one(&self, op: &FlowOp<'_>) -> FlowOutcome {
        let traffic = match *op {
            FlowOp::Add(ref spec) => return self.shared.cache(spec.key.iface()).add(spec),
            FlowOp::Modify(ref spec) => self.shared.cache(spec.key.iface()).modify(spec),
            FlowOp::Delete { id, input } => self.shared.cache(input).delete(id),
            FlowOp::Read { id, input } => self.shared.cache(input).read(id),
        };
        traffic.map_or(FlowOutcome::NotFound, FlowOutcome::Done)
    }
}

impl FlowTable for Flows {
    fn apply(&mut self, ops: &[FlowOp<'_>]) -> Vec<FlowOutcome> {
        ops.iter().map(|op| self.apply_one(op)).collect()
    }

    fn dump_step(&mut self, report: &mut dyn FnMut(FlowId, Traffic)) -> Result<bool> {
        if self.pass.is_empty() {
            self.pass.extend(self.shared.all_caches().into_iter().map(|it| (it, usize::MAX)));
        }
        let mut budget = FLOWS_PER_STEP;
        while let Some((cache, position)) = self.pass.last_mut() {
            *position = cache.report(*position, budget, &mut |id, traffic| {
                budget -= 1;
                report(id, traffic);
            });
            if *position != 0 {
                return Ok(false);
            }
            self.pass.pop();
        }
        Ok(true)
    }

    fn existing(&mut self) -> Result<Vec<FoundFlow>> {
        Ok(self.shared.all_caches().iter().flat_map(|cache| cache.flows()).collect())
    }
}
