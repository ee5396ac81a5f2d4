//! What each action does.

use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::openflow::{OfAction, OfField, PacketInReason, Subfield, port};

use crate::stack::{Step, Stop, Task, Walk};

impl<'a> Walk<'_, 'a> {
    /// Runs the first action, and leaves the rest on the stack.
    pub fn apply(&mut self, actions: &'a [OfAction]) -> Step {
        let Some((first, rest)) = actions.split_first() else { return Ok(()) };
        if !rest.is_empty() {
            self.stack.push(Task::Apply(rest));
        }
        self.run_action(first)
    }

    /// An action that leads to others, such as a group, only pushes them.
    pub fn run_action(&mut self, action: &OfAction) -> Step {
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
                let table = table.unwrap_or(self.tables.origin.table);
                self.nest(|walk| Task::EndResubmit(walk.tables.origin))?;
                self.stack.push(Task::Search { table, in_port, is_resubmit: true });
                Ok(())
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

    fn decrement(&mut self, ttl: OfField) -> Step {
        match self.read_bits(ttl, u128::MAX) {
            None => {}
            Some(0 | 1) => {
                self.tables.origin.reason = PacketInReason::InvalidTtl;
                _ = self.tell_controller()?;
                return self.drop_frame(DropReason::TtlExpired);
            }
            Some(hops) => self.write(ttl, hops - 1, u128::MAX),
        }
        Ok(())
    }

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
