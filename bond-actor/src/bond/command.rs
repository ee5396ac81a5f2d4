//! What an operator can do to a bond.

use troupe_mail::{BondCommand, BondError};
use troupe_vocabulary::time::Time;

use super::Bond;
use crate::member;

impl Bond {
    pub fn obey(&mut self, name: &str, command: BondCommand, now: Time) -> Result<(), BondError> {
        let found = self.view.members.iter_mut().find(|member| member.name == name);
        let member = found.ok_or_else(|| BondError::NoSuchMember(name.to_owned()))?;
        let iface = member.iface;
        match command {
            BondCommand::Disable => member.held_down = true,
            BondCommand::Enable if !member.link.has_carrier() => {
                return Err(BondError::NoCarrier(name.to_owned()));
            }
            BondCommand::Enable => {
                member.held_down = false;
                member::end_delay(member);
            }
            BondCommand::SetActive | BondCommand::Migrate { .. } if !member.enabled => {
                return Err(BondError::MemberDisabled(name.to_owned()));
            }
            BondCommand::SetActive => match self.enabled_primary() {
                Some(primary) if primary.iface != iface => {
                    return Err(BondError::PrimaryIsEnabled(primary.name.clone()));
                }
                _ => self.activate(Some(iface), now),
            },
            BondCommand::Migrate { .. } if !self.view.balance.uses_buckets() => {
                return Err(BondError::NotBalancing);
            }
            BondCommand::Migrate { bucket } => {
                if self.view.bucket(bucket).member != Some(iface) {
                    self.view.counters.bucket_moves += 1;
                    self.start_moves(vec![(bucket, iface)], now);
                }
            }
        }
        self.update(now);
        Ok(())
    }
}
