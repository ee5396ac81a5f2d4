//! Whether a rule's match ensures the headers that its actions work on.

use super::{FlowMod, OfAction, OfError, OfField, Prerequisite};
use crate::flow::{FlowKey, VLAN_PRESENT, ethertype};

pub fn check(request: &FlowMod) -> Result<(), OfError> {
    let (applied, written) = (request.instructions.applied(), request.instructions.written());
    check_action_set(written.iter())?;
    if request.is_lenient {
        return Ok(());
    }
    let mut known = request.filter.pattern.key;
    for action in applied {
        if !needs(action).all(|need| need.holds(&known)) {
            return Err(OfError::MatchInconsistent);
        }
        // No match can say what a backbone frame carries.
        if *action == OfAction::PopPbb {
            return Ok(());
        }
        follow(action, &mut known);
    }
    // Other tables add to the action set, so only its set-fields can be judged, and no tag.
    known.vlan_tci[0] |= VLAN_PRESENT;
    let mut reshaped = known;
    written.iter().for_each(|action| follow(action, &mut reshaped));
    let set_fields = written.iter().filter(|action| matches!(action, OfAction::SetField(_)));
    let is_met = |need: Prerequisite| need.holds(&known) || need.holds(&reshaped);
    if written.contains(&OfAction::PopPbb) || set_fields.flat_map(needs).all(is_met) {
        Ok(())
    } else {
        Err(OfError::MatchInconsistent)
    }
}

/// Refuses the extensions that have no place in the order of an action set, or of a bucket.
pub fn check_action_set<'a>(
    mut actions: impl Iterator<Item = &'a OfAction>,
) -> Result<(), OfError> {
    if actions.any(|action| *action == OfAction::Exit) {
        return Err(OfError::UnsupportedOrder);
    }
    Ok(())
}

fn needs(action: &OfAction) -> impl Iterator<Item = Prerequisite> {
    use OfAction::*;
    let one = |need| [need, Prerequisite::Nothing];
    let needs = match action {
        PopVlan => one(Prerequisite::Vlan),
        SetField(write) if write.field == OfField::VlanVid => one(Prerequisite::Vlan),
        PopMpls(_) | SetMplsTtl(_) | DecMplsTtl | CopyTtlIn | CopyTtlOut => one(Prerequisite::Mpls),
        PopPbb => one(Prerequisite::Pbb),
        SetNwTtl(_) | DecNwTtl => one(Prerequisite::Ip),
        SetField(write) | Load(write) => one(write.field.prerequisite()),
        Move(copy) => [copy.source.field.prerequisite(), copy.destination.field.prerequisite()],
        OutputField { source, .. } => one(source.field.prerequisite()),
        _ => one(Prerequisite::Nothing),
    };
    needs.into_iter()
}

/// A frame that loses a tag may have another, so it still counts as tagged.
fn follow(action: &OfAction, known: &mut FlowKey) {
    use OfAction::*;
    match action {
        PushVlan(_) | SetVlanVid(_) | SetVlanPcp(_) => known.vlan_tci[0] |= VLAN_PRESENT,
        PushMpls(ethertype) | PopMpls(ethertype) => known.eth_type = *ethertype,
        PushPbb(_) => known.eth_type = ethertype::PBB,
        SetField(write) | Load(write) => write.field.set(known, write.value, write.mask),
        _ => {}
    }
}
