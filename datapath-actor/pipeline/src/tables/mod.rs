//! The OpenFlow tables. Each file uses only those before it: `frame`, `tags`, `fields`, `labels`,
//! `meters`, `ports`, `action_set`, `groups`, `actions`, `lookup`.

mod action_set;
mod actions;
mod fields;
mod frame;
mod groups;
mod labels;
mod lookup;
mod meters;
mod ports;
mod tags;

use troupe_views::tables::Pipeline;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::Action;

use crate::context::HASHED;
use crate::stack::{Checkpoint, Step, Stop, Task, Walk};

impl<'a> Walk<'_, 'a> {
    /// The tasks that are pushed next use these tables.
    pub fn begin_tables(&mut self, pipeline: &'a Pipeline, can_recirculate: bool) {
        let out = &self.context.out;
        let (accounts, effects, actions) =
            (out.accounts.len(), out.effects.len(), out.actions.len());
        (self.tables.pipeline, self.tables.first_action, self.tables.can_recirculate) =
            (pipeline, actions, can_recirculate);
        self.stack.push(Task::EndTables(Checkpoint { accounts, effects, actions }));
    }

    pub fn end_tables(&mut self, start: Checkpoint, outcome: Step) {
        match outcome {
            Err(Stop::Limit) => self.context.abort(DropReason::TranslationLimit),
            Err(Stop::NeedsHash) => {
                let out = &mut *self.context.out;
                out.accounts.truncate(start.accounts);
                out.effects.truncate(start.effects);
                out.actions.truncate(start.actions);
                out.actions.push(Action::Hash { basis: 0 });
                (out.slow, out.waits_for_learner) = (None, false);
                self.context.recirculate(HASHED);
            }
            Ok(()) | Err(Stop::Exit | Stop::Dropped) => {}
        }
    }
}
