//! Patch ports. The bridge beyond is translated in the same pass, so a frame that crosses several
//! bridges needs one cached flow.

use troupe_views::Iface;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::flow::{Action, Dependency, FlowKey, STAGE_ENDS};

use crate::Effect;
use crate::context::Context;

/// Patch ports in a row. Real setups chain three or four bridges.
const MAX_DEPTH: usize = 16;
/// Crossings for one frame in all, since a mesh of bridges has very many paths.
const MAX_CROSSINGS: usize = 4096;

/// The patch ports that a frame has come through, and its key at each.
#[derive(Default)]
pub struct Path {
    entries: Vec<(u32, FlowKey)>,
    crossings: usize,
}

impl Path {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}

pub fn cross(context: &mut Context<'_>, near: &Iface) {
    let topology = &context.views.topology;
    let far = topology.patch_peers.get(&near.id).and_then(|peer| topology.ifaces.get(peer));
    let Some((far, bridge)) = far.and_then(|far| Some((far, topology.bridges.get(&far.bridge)?)))
    else {
        return context.lose_on(near);
    };
    context.depend(Dependency::Iface(far.id));
    context.depend(Dependency::Bridge(bridge.id));
    // The far bridge may read an inner tag as its outer one.
    context.out.mask.vlan_tci.fill(u16::MAX);
    context.out.mask.vlan_tpid.fill(u16::MAX);

    // Registers and tunnel metadata belong to one bridge.
    let mut flow = context.flow;
    flow.words_mut()[..STAGE_ENDS[0]].fill(0);
    (flow.in_port, flow.of_in_port) = (context.flow.in_port, far.ofport);
    (flow.recirc_id, flow.dp_hash) = (context.flow.recirc_id, context.flow.dp_hash);

    let (path, entry) = (&mut context.path, (far.id.0, flow));
    path.crossings += 1;
    if path.entries.contains(&entry)
        || path.entries.len() == MAX_DEPTH
        || path.crossings > MAX_CROSSINGS
    {
        context.note(|| format!("patch port {:?} closes a loop: cut", near.name));
        context.blame(near, DropReason::PatchLoop);
        context.out.effects.push(Effect::PatchLoop(near.id));
        return context.mark_handled();
    }
    path.entries.push(entry);
    context.note(|| format!("through patch port {:?} into bridge {:?}", near.name, bridge.name));
    context.account(near.counters.tx.clone());

    let outside = (context.bridge, context.in_iface, context.flow, context.mirrored);
    (context.bridge, context.in_iface, context.flow, context.mirrored) =
        (bridge, Some(far.as_ref()), flow, 0);
    let start = context.out.actions.len();
    context.depth += 1;
    crate::enter_bridge(context, far);
    context.depth -= 1;
    match undoing_tags(&flow, &context.out.actions[start..]) {
        Some(undo) => context.out.actions.extend(undo),
        None => context.confine_changes_since(start),
    }
    (context.bridge, context.in_iface, context.flow, context.mirrored) = outside;
    context.path.entries.pop();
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
