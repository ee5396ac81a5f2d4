//! The mode in force, which members are enabled, which is active, and what each admits.

use std::time::Duration;

use troupe_config::{BondMode, LacpMode};
use troupe_views::{Admits, Balance, BondMember, LacpMux, LacpStatus};
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use super::{Bond, FollowUp};
use crate::lacp::{port, selection};
use crate::member;

/// Long enough for cached flows to leave the former member, and for their last frames to return.
const ECHO_TIME: Duration = Duration::from_secs(1);

impl Bond {
    /// Returns whether a member was enabled.
    pub(super) fn assign_roles(&mut self, now: Time) -> bool {
        let (was_enabled, was_active) = (self.enabled(), self.view.active);
        let was = (self.view.balance, self.view.lacp);

        for member in &mut self.view.members {
            member::end_delay_if_due(member, &self.view.settings, now);
        }
        self.view.lacp = self.run_lacp(now);
        self.view.balance = self.balance_in_force();
        let (balance, lacp) = (self.view.balance, self.view.lacp);
        member::enable(&mut self.view.members, |member| match lacp {
            LacpStatus::Negotiated => mux(member) == LacpMux::Distributing,
            LacpStatus::Off | LacpStatus::Configured => balance != Balance::Blocked,
        });
        self.activate(self.choose_active(), now);
        if was != (balance, lacp) && was_active.is_some() {
            self.expect_echoes(now);
            self.follow_ups.push(FollowUp::teach_all());
        }
        self.view.echoes_until.take_if(|until| *until <= now);
        for index in 0..self.view.members.len() {
            self.view.members[index].admits = self.admits(&self.view.members[index]);
        }

        let enabled = self.enabled();
        for &lost in was_enabled.iter().filter(|iface| !enabled.contains(iface)) {
            let had_traffic = was.0.uses_buckets() || was_active == Some(lost);
            self.view.counters.failovers += u64::from(had_traffic && !enabled.is_empty());
            self.teach_all_away_from(Some(lost));
        }
        enabled.iter().any(|iface| !was_enabled.contains(iface))
    }

    fn run_lacp(&mut self, now: Time) -> LacpStatus {
        if self.view.settings.lacp == LacpMode::Off {
            return LacpStatus::Off;
        }
        for member in &mut self.view.members {
            if let Some(lacp) = &mut member.lacp {
                port::advance(lacp, member.link.has_carrier(), now);
            }
        }
        let chosen = selection::select(&self.view.members);
        for member in &mut self.view.members {
            let selected = chosen.is_some() && selection::aggregate_of(member) == chosen;
            if member.lacp.as_mut().is_some_and(|lacp| port::steer(lacp, selected)) {
                self.follow_ups.push(FollowUp::Collect(member.iface));
            }
        }
        if chosen.is_some() { LacpStatus::Negotiated } else { LacpStatus::Configured }
    }

    pub(super) fn balance_in_force(&self) -> Balance {
        let settings = &self.view.settings;
        match (self.view.lacp, settings.mode) {
            // Translation treats it as an ordinary port.
            _ if self.view.members.len() == 1 => Balance::ActiveBackup,
            (LacpStatus::Configured, _) if settings.lacp_fallback_ab => Balance::ActiveBackup,
            (LacpStatus::Configured, _) | (LacpStatus::Off, BondMode::BalanceTcp) => {
                Balance::Blocked
            }
            (_, BondMode::ActiveBackup) => Balance::ActiveBackup,
            (_, BondMode::BalanceSlb) => Balance::BySource,
            (LacpStatus::Negotiated, BondMode::BalanceTcp) => Balance::ByConnection,
        }
    }

    pub(super) fn enabled_primary(&self) -> Option<&BondMember> {
        let primary = self.view.settings.primary.as_ref()?;
        self.view.members.iter().find(|member| member.enabled && member.name == *primary)
    }

    fn choose_active(&self) -> Option<IfaceId> {
        let enabled = || self.view.members.iter().filter(|member| member.enabled);
        let chosen = (self.enabled_primary())
            .or_else(|| enabled().find(|member| Some(member.iface) == self.view.active))
            .or_else(|| enabled().min_by_key(|member| !member.link.has_carrier()));
        chosen.map(|member| member.iface)
    }

    pub(super) fn activate(&mut self, iface: Option<IfaceId>, now: Time) {
        let former = std::mem::replace(&mut self.view.active, iface);
        if former != iface && (former.is_none() || self.view.balance == Balance::ActiveBackup) {
            self.teach_all_away_from(former);
            if self.has_carrier(former) {
                self.expect_echoes(now);
            }
        }
    }

    fn expect_echoes(&mut self, now: Time) {
        if self.view.balance == Balance::ActiveBackup && self.view.lacp != LacpStatus::Negotiated {
            self.view.echoes_until = Some(now + ECHO_TIME);
        }
    }

    /// While the former member has a link, a cached flow could still teach the switch otherwise.
    fn teach_all_away_from(&mut self, former: Option<IfaceId>) {
        if self.has_carrier(former) {
            self.follow_ups.push(FollowUp::teach_all());
        } else {
            self.to_teach.extend(0..=u8::MAX);
        }
    }

    fn admits(&self, member: &BondMember) -> Admits {
        match (self.view.lacp, self.view.balance) {
            (_, Balance::Blocked) => Admits::Nothing(DropReason::LacpNotNegotiated),
            (LacpStatus::Negotiated, _) if mux(member) >= LacpMux::Opening => Admits::Everything,
            _ if self.view.active == Some(member.iface) => Admits::Everything,
            _ if self.view.is_plain_slb() => Admits::Unicast,
            _ if member.enabled => Admits::Nothing(DropReason::BondInactiveMember),
            _ => Admits::Nothing(DropReason::BondMemberDisabled),
        }
    }
}

fn mux(member: &BondMember) -> LacpMux {
    member.lacp.as_ref().map_or(LacpMux::Detached, |port| port.mux)
}
