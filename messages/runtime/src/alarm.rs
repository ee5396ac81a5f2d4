//! An actor's one timer, set to the earliest deadline of its logic.

use std::cell::Cell;
use std::rc::Rc;

use actix::{Actor, ActorFutureExt, AsyncContext, Context, SpawnHandle};
use troupe_vocabulary::time::Time;

use crate::clock::sleep_until;

#[derive(Debug, Default)]
pub struct Alarm {
    armed: Rc<Cell<Option<(Time, SpawnHandle)>>>,
}

impl Alarm {
    /// Makes `ring` run at `deadline` or earlier: an earlier alarm is kept, since moving a timer
    /// costs more than a needless ring. `ring` should end by calling this again.
    pub fn set<A>(
        &self,
        deadline: Option<Time>,
        context: &mut Context<A>,
        ring: fn(&mut A, &mut Context<A>),
    ) where
        A: Actor<Context = Context<A>>,
    {
        let Some(deadline) = deadline else { return };
        match self.armed.get() {
            Some((armed_for, _)) if armed_for <= deadline => return,
            Some((_, handle)) => _ = context.cancel_future(handle),
            None => {}
        }
        let armed = Rc::clone(&self.armed);
        let due = actix::fut::wrap_future::<_, A>(sleep_until(deadline));
        let handle = context.spawn(due.map(move |(), actor, context| {
            armed.set(None);
            ring(actor, context);
        }));
        self.armed.set(Some((deadline, handle)));
    }
}
