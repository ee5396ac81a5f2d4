//! Patch ports. The bridge beyond is translated in the same pass, so a frame that crosses several
//! bridges needs one cached flow.

use std::mem::{replace, take};

use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Dependency, FlowKey, STAGE_ENDS};

use crate::context::Crossing;
use crate::stack::{NearSide, Remainder, Task, Walk};
use crate::translation::Effect;

/// Patch ports in a row. Real setups chain three or four bridges.
const MAX_DEPTH: usize = 16;
/// Crossings for one frame in all, since a mesh of bridges has very many paths.
const MAX_CROSSINGS: usize = 4096;

impl<'a> Walk<'_, 'a> {
    /// Cuts what a stage has yielded at each patch port that it sent the frame to, and pushes the
    /// crossings and the pieces between them.
    pub fn push_crossings(&mut self) {
        let out = &mut *self.context.out;
        while let Some(crossing) = self.context.crossings.pop() {
            self.stack.push(Task::Append(Box::new(Remainder {
                actions: out.actions.split_off(crossing.actions),
                notes: out.notes.split_off(crossing.notes),
                drop: replace(&mut out.drop, crossing.drop),
            })));
            self.stack.push(Task::Cross(Box::new(crossing)));
        }
    }

    pub fn append(&mut self, Remainder { actions, notes, drop }: Remainder) {
        let out = &mut *self.context.out;
        out.actions.extend(actions);
        out.notes.extend(notes);
        out.drop = out.drop.or(drop);
    }

    pub fn cross(&mut self, Crossing { near, mut flow, depth, is_copy, .. }: Crossing<'a>) {
        let context = &mut *self.context;
        self.stack.push(Task::EndCrossing(Box::new(NearSide {
            bridge: context.bridge,
            in_iface: context.in_iface,
            flow: context.flow,
            mirrored: take(&mut context.mirrored),
            outputs: take(&mut context.outputs),
            depth: replace(&mut context.depth, depth),
            tables: take(&mut self.tables),
            first_action: context.out.actions.len(),
            fate: is_copy.then_some((context.delivered, context.out.drop)),
        })));
        let topology = &context.views.topology;
        let far = topology.patch_peers.get(&near.id).and_then(|peer| topology.ifaces.get(peer));
        // Registers and tunnel metadata belong to one bridge.
        let kept = (flow.in_port, flow.recirc_id, flow.dp_hash);
        flow.words_mut()[..STAGE_ENDS[0]].fill(0);
        (flow.in_port, flow.recirc_id, flow.dp_hash) = kept;
        flow.of_in_port = far.map_or(0, |far| far.ofport);
        let entry = (far.map_or(0, |far| far.id.0), flow);
        let is_loop = self.patch_path.contains(&entry) || self.patch_path.len() == MAX_DEPTH;
        self.patch_path.push(entry);

        let Some((far, bridge)) =
            far.and_then(|far| Some((far, topology.bridges.get(&far.bridge)?)))
        else {
            return context.lose_on(near);
        };
        context.depend(Dependency::Iface(far.id));
        context.depend(Dependency::Bridge(bridge.id));
        // The far bridge may read an inner tag as its outer one.
        context.out.mask.vlan_tci.fill(u16::MAX);
        context.out.mask.vlan_tpid.fill(u16::MAX);
        self.patch_count += 1;
        if is_loop || self.patch_count > MAX_CROSSINGS {
            context.note(|| format!("patch port {:?} closes a loop: cut", near.name));
            context.blame(near, DropReason::PatchLoop);
            context.out.effects.push(Effect::PatchLoop(near.id));
            return context.mark_handled();
        }
        context
            .note(|| format!("through patch port {:?} into bridge {:?}", near.name, bridge.name));
        context.account(near.counters.tx.clone());
        (context.bridge, context.in_iface, context.flow) = (bridge, Some(far.as_ref()), flow);
        context.depth += 1;
        self.stack.push(Task::Enter(far));
    }

    pub fn end_crossing(&mut self, near: NearSide<'a>) {
        let context = &mut *self.context;
        let actions = &context.out.actions[near.first_action..];
        match self.patch_path.pop().and_then(|(_, entered)| undoing_tags(&entered, actions)) {
            Some(undo) => context.out.actions.extend(undo),
            None => context.confine_changes_since(near.first_action),
        }
        if let Some(fate) = near.fate {
            (context.delivered, context.out.drop) = fate;
        }
        NearSide {
            bridge: context.bridge,
            in_iface: context.in_iface,
            flow: context.flow,
            mirrored: context.mirrored,
            outputs: context.outputs,
            depth: context.depth,
            tables: self.tables,
            ..
        } = near;
    }
}

/// What gives the frame its tags back, if the actions send it into tunnels and change nothing else.
/// That spares a clone, of which the kernel nests only a few before it starts to drop frames.
fn undoing_tags(before: &FlowKey, actions: &[Action]) -> Option<Vec<Action>> {
    actions.iter().find(|action| matches!(action, Action::Encapsulate(..)))?;
    let tags = before.vlan_tpid.into_iter().zip(before.vlan_tci).filter(|&(_, tci)| tci != 0);
    let original = Vec::from_iter(tags.rev());
    let mut stack = original.clone();
    for action in actions {
        match *action {
            Action::PushVlan { tpid, tci } => stack.push((tpid, tci)),
            Action::PopVlan => _ = stack.pop()?,
            _ if action.has_effect_alone() => {}
            _ => return None,
        }
    }
    let kept = stack.iter().zip(&original).take_while(|(now, was)| now == was).count();
    let pushes = original[kept..].iter().map(|&(tpid, tci)| Action::PushVlan { tpid, tci });
    Some(stack[kept..].iter().map(|_| Action::PopVlan).chain(pushes).collect())
}
