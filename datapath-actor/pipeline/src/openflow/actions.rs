//! Action lists and action sets.

use smallvec::SmallVec;
use troupe_vocabulary::openflow::{OfAction, OfField, Subfield, port};

use super::walk::{Step, Stop, Walk};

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

impl Walk<'_, '_> {
    pub fn run_actions(&mut self, actions: &[OfAction]) -> Step {
        actions.iter().try_for_each(|action| self.run_action(action))
    }

    pub fn run_action_set(&mut self, mut actions: SmallVec<[&OfAction; 4]>) -> Step {
        self.spend(actions.len())?;
        actions.sort_by_key(|action| stage(action));
        let mut actions = actions.iter().peekable();
        while let Some(action) = actions.next() {
            let is_overridden = actions.peek().is_some_and(|next| match stage(action) {
                Stage::Set => false,
                Stage::Resubmit | Stage::Output => true,
                own => stage(next) == own,
            });
            if !is_overridden {
                self.context.note(|| action.to_string());
                self.run_action(action)?;
            }
        }
        Ok(())
    }

    /// Kept apart from the changes to headers, since it recurses and they have large locals.
    fn run_action(&mut self, action: &OfAction) -> Step {
        self.spend(1)?;
        match *action {
            OfAction::Output { port, .. } | OfAction::Enqueue { port, .. } => self.output(port),
            OfAction::OutputField { source, .. } => match self.read(source).map(u16::try_from) {
                Some(Ok(number)) => self.output(port::widen(number)),
                _ => Ok(()),
            },
            OfAction::Group(id) => self.run_group(id),
            OfAction::Resubmit { in_port, table } => {
                let in_port =
                    if in_port == port::IN_PORT { self.context.flow.of_in_port } else { in_port };
                self.resubmit(table.unwrap_or(self.origin.table), in_port)
            }
            OfAction::Exit => Err(Stop::Exit),
            OfAction::DecNwTtl => self.decrement(OfField::IpTtl),
            OfAction::DecMplsTtl => self.decrement(OfField::MplsTtl),
            _ => {
                self.change_headers(action);
                Ok(())
            }
        }
    }

    #[inline(never)]
    fn change_headers(&mut self, action: &OfAction) {
        use OfField::{SctpDst, SctpSrc, TcpDst, TcpSrc, UdpDst, UdpSrc};
        match *action {
            OfAction::PushVlan(tpid) => self.push_vlan(tpid),
            OfAction::PopVlan => self.pop_vlan(),
            OfAction::SetVlanVid(vid) => self.write_tag(OfField::VlanVid, vid),
            OfAction::SetVlanPcp(priority) => self.write_tag(OfField::VlanPcp, priority.into()),
            OfAction::SetTpSrc(port) => self.write_any(&[TcpSrc, UdpSrc, SctpSrc], port.into()),
            OfAction::SetTpDst(port) => self.write_any(&[TcpDst, UdpDst, SctpDst], port.into()),
            OfAction::SetMplsTtl(ttl) => self.write_any(&[OfField::MplsTtl], ttl.into()),
            OfAction::SetNwTtl(ttl) => self.write_any(&[OfField::IpTtl], ttl.into()),
            OfAction::PushMpls(ethertype) => self.push_mpls(ethertype),
            OfAction::PopMpls(ethertype) => self.pop_mpls(ethertype),
            OfAction::PushPbb(_) => self.push_pbb(),
            OfAction::PopPbb => self.pop_pbb(),
            OfAction::CopyTtlOut => self.copy_ttl_out(),
            OfAction::CopyTtlIn => self.copy_ttl_in(),
            OfAction::SetField(ref write) | OfAction::Load(ref write) => {
                self.write(write.field, write.value, write.mask);
            }
            OfAction::Move(ref copy) => {
                let Subfield { field, offset, .. } = copy.destination;
                if let Some(value) = self.read(copy.source) {
                    self.write(field, value << offset, copy.destination.mask());
                }
            }
            // Each port has one queue, a note does nothing, and the rest change no header.
            _ => {}
        }
    }
}
