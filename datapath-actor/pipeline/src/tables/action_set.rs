//! Action sets, which a bucket's actions are too.

use troupe_vocabulary::openflow::{OfAction, PacketInReason};

use crate::stack::{ActionSet, Origin, Step, Task, Walk};

/// An action set runs in this order, and holds the last action written for each stage but `Set`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    CopyTtlIn,
    PopVlan,
    PopPbb,
    PopMpls,
    PushMpls,
    PushPbb,
    PushVlan,
    CopyTtlOut,
    DecMplsTtl,
    DecNwTtl,
    Set,
    /// Of this and the next two, only the last that is there runs.
    Resubmit,
    Output,
    Group,
}

fn stage(action: &OfAction) -> Stage {
    match action {
        OfAction::CopyTtlIn => Stage::CopyTtlIn,
        OfAction::PopVlan => Stage::PopVlan,
        OfAction::PopPbb => Stage::PopPbb,
        OfAction::PopMpls(_) => Stage::PopMpls,
        OfAction::PushMpls(_) => Stage::PushMpls,
        OfAction::PushPbb(_) => Stage::PushPbb,
        OfAction::PushVlan(_) => Stage::PushVlan,
        OfAction::CopyTtlOut => Stage::CopyTtlOut,
        OfAction::DecMplsTtl => Stage::DecMplsTtl,
        OfAction::DecNwTtl => Stage::DecNwTtl,
        OfAction::Resubmit { .. } => Stage::Resubmit,
        OfAction::Output { .. } | OfAction::Enqueue { .. } | OfAction::OutputField { .. } => {
            Stage::Output
        }
        OfAction::Group(_) => Stage::Group,
        _ => Stage::Set,
    }
}

impl<'a> Walk<'_, 'a> {
    /// Runs what the rules have written.
    pub fn begin_action_set(&mut self) -> Step {
        if self.tables.action_set.is_empty() {
            return Ok(());
        }
        self.context.note(|| "action set".to_owned());
        if self.tables.origin.reason != PacketInReason::TableMiss {
            self.tables.origin = Origin {
                reason: PacketInReason::ActionSet,
                cookie: u64::MAX,
                ..self.tables.origin
            };
        }
        self.nest(|_| Task::EndActionSet)?;
        let actions = std::mem::take(&mut self.tables.action_set);
        self.push_set(actions)
    }

    pub fn push_set(&mut self, mut actions: ActionSet<'a>) -> Step {
        self.spend(actions.len())?;
        actions.sort_by_key(|action| stage(action));
        let mut later = None;
        for action in actions.into_iter().rev() {
            let is_overridden =
                later.replace(stage(action)).is_some_and(|later| match stage(action) {
                    Stage::Set => false,
                    Stage::Resubmit | Stage::Output => true,
                    own => later == own,
                });
            if !is_overridden {
                self.stack.push(Task::Execute(action));
            }
        }
        Ok(())
    }
}
