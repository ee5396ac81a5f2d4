//! What keeps `drop_duplicates` from losing frames.
//!
//! Unicast is taken only from the member of its destination's bucket. That is safe as long as the
//! upstream switch has the destination there or nowhere. So a bucket that has moved is taken from
//! its former members too: for a station, until its learning packets have had their effect; for
//! stations that we did not know of, until the switch has forgotten them.

use std::sync::Arc;
use std::time::Duration;

use troupe_views::{Handover, LearningPackets, Station};
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use super::{Bond, FollowUp};

/// IEEE 802.1Q's default of 300 s, and a margin for the lag of flow statistics.
const UPSTREAM_AGEING: Duration = Duration::from_secs(330);
/// From a learning packet to its repetition, and from that until it is relied on.
const LESSON_GAP: Duration = Duration::from_millis(500);

impl Bond {
    /// The bucket has just left `former`.
    pub(super) fn hand_over(&mut self, number: u8, former: Option<IfaceId>, now: Time) {
        let former = former.filter(|_| self.upstream_knows(number, now));
        self.also_admit(number, former.as_slice(), now);
    }

    /// Nothing is known of where the upstream switch has our stations.
    pub(super) fn doubt_upstream(&mut self, buckets_are_new: bool, now: Time) {
        let members: Vec<_> = self.view.members.iter().map(|member| member.iface).collect();
        for number in 0..=u8::MAX {
            if buckets_are_new {
                self.view.bucket(number).mark_heard(now);
            }
            if self.upstream_knows(number, now) {
                self.also_admit(number, &members, now);
            }
        }
        self.follow_ups.push(FollowUp::teach_all());
    }

    pub(super) fn also_admit(&mut self, number: u8, members: &[IfaceId], now: Time) {
        let bucket = self.bucket_mut(number);
        let earlier = bucket.handover.iter().flat_map(|handover| &handover.others);
        let mut others: Vec<_> = earlier.chain(members).copied().collect();
        others.retain(|&other| Some(other) != bucket.member);
        others.sort_unstable();
        others.dedup();
        let until = now + UPSTREAM_AGEING;
        let handover = Handover {
            others,
            until,
            taught: Vec::new(),
            learning_packets: LearningPackets::NotSent,
        };
        bucket.handover = (!handover.others.is_empty()).then(|| Arc::new(handover));
    }

    fn upstream_knows(&self, number: u8, now: Time) -> bool {
        let sent = &self.view.bucket(number).sent;
        sent.traffic().packets > 0 && now - sent.last_used() < UPSTREAM_AGEING
    }

    /// Learning packets are queued for the bucket's stations.
    pub(super) fn begin_learning_packets(&mut self, number: u8, now: Time) {
        if let Some(handover) = self
            .handover_if(number, |learning_packets| learning_packets == LearningPackets::NotSent)
        {
            handover.learning_packets = LearningPackets::RepeatAt(now + LESSON_GAP);
        }
    }

    pub(super) fn record_taught(&mut self, number: u8, station: Station) {
        let is_running = |learning_packets| {
            matches!(learning_packets, LearningPackets::RepeatAt(_) | LearningPackets::LearnedAt(_))
        };
        if let Some(handover) = self.handover_if(number, is_running)
            && let Err(place) = handover.taught.binary_search(&station)
        {
            handover.taught.insert(place, station);
        }
    }

    fn handover_if(
        &mut self,
        number: u8,
        is_due: fn(LearningPackets) -> bool,
    ) -> Option<&mut Handover> {
        self.view
            .bucket(number)
            .handover
            .as_ref()
            .filter(|handover| is_due(handover.learning_packets))?;
        self.bucket_mut(number).handover.as_mut().map(Arc::make_mut)
    }

    pub(super) fn advance_handovers(&mut self, now: Time) {
        let is_wanted = self.view.drops_duplicates();
        for number in 0..=u8::MAX {
            let Some(handover) = &self.view.bucket(number).handover else { continue };
            if !is_wanted || handover.until <= now {
                self.bucket_mut(number).handover = None;
            } else if self.next_learning_packets(handover).is_some_and(|due| due <= now) {
                let mut handover = Handover::clone(handover);
                handover.learning_packets =
                    if matches!(handover.learning_packets, LearningPackets::RepeatAt(_)) {
                        self.to_teach.insert(number);
                        LearningPackets::LearnedAt(now + LESSON_GAP)
                    } else {
                        LearningPackets::Learned
                    };
                self.bucket_mut(number).handover = Some(Arc::new(handover));
            }
        }
    }

    pub(super) fn handover_deadline(&self) -> Option<Time> {
        let handovers = self.view.buckets.iter().filter_map(|bucket| bucket.handover.as_deref());
        handovers.flat_map(|it| [Some(it.until), self.next_learning_packets(it)]).flatten().min()
    }

    /// No round goes on while learning packets still wait to be sent.
    fn next_learning_packets(&self, handover: &Handover) -> Option<Time> {
        match handover.learning_packets {
            LearningPackets::RepeatAt(due) | LearningPackets::LearnedAt(due) => {
                self.learning.deadline().is_none().then_some(due)
            }
            LearningPackets::NotSent | LearningPackets::Learned => None,
        }
    }
}
