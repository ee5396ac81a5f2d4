//! Internal to troupe: finds the rule for a frame, and says which bits of the frame decided it.
//!
//! The datapath caches a decision for every frame that agrees in those bits. An extra bit costs
//! cached flows; a missing one misforwards. So a lookup must add enough bits to prove both that its
//! rule matches and that no better one does, and should add few others.
//!
//! Rules with the same mask form a *subtable*. A lookup visits subtables from the highest priority
//! down, and stops when none is left that could beat what it has found.
//!
//! A subtable is a trie over the masked bytes, ordered from metadata through layers 2 and 3 to the
//! ports. One walk finds the rule that has the longest prefix in common with the frame. If that rule
//! differs from the frame, the prefix up to the difference proves that the whole subtable does, and
//! nothing after it is consulted. This gives what staged lookup and prefix tracking give a hash
//! table, with no index beside the rules: a rule on TCP port 22 costs UDP only its protocol, and an
//! ephemeral TCP port only its top bit.
//!
//! Among matching rules of equal priority, the one whose mask has more bits wins. The result thus
//! depends on the rules alone and not on their history, so only a change to a rule that matches a
//! frame can change that frame's result.
//!
//! A clone is a snapshot that shares everything. A change copies only the shared nodes on its path.

mod trie;

use std::cmp::Reverse;
use std::sync::Arc;

use imbl::OrdMap;
use troupe_vocabulary::flow::{FlowKey, FlowMask};
use troupe_vocabulary::openflow::Match;
use troupe_vocabulary::rule::{PackedMask, Pattern, Relation, Rule, RuleTable, Rules};

use trie::Node;

/// The better sorts first.
type Rank = (Reverse<u16>, Arc<PackedMask>);

#[derive(Clone, Debug, Default)]
pub struct Classifier {
    /// They are sorted by the rank of their best rule.
    subtables: OrdMap<Rank, Node>,
    /// The highest priority in each subtable.
    tops: OrdMap<Arc<PackedMask>, u16>,
    len: usize,
    /// Of the last rule that was added. Rules come in runs of one shape.
    recent: Option<Arc<PackedMask>>,
}

impl Classifier {
    fn rank_of(&self, packed_mask: &Arc<PackedMask>) -> Option<Rank> {
        self.tops.get(packed_mask).map(|&top| (Reverse(top), Arc::clone(packed_mask)))
    }

    /// Files a subtable that is not in `subtables`.
    fn file(&mut self, packed_mask: Arc<PackedMask>, root: Node) {
        self.tops.insert(Arc::clone(&packed_mask), root.top());
        self.subtables.insert((Reverse(root.top()), packed_mask), root);
    }

    fn refile(&mut self, rank: Rank) {
        if let Some(root) = self.subtables.remove(&rank) {
            self.file(rank.1, root);
        }
    }
}

impl RuleTable for Classifier {
    fn rule_count(&self) -> usize {
        self.len
    }

    fn mask_count(&self) -> usize {
        self.tops.len()
    }

    fn lookup(&self, key: &FlowKey, consulted: &mut FlowMask) -> Option<&Arc<Rule>> {
        let mut best: Option<&Arc<Rule>> = None;
        for ((Reverse(top), packed_mask), root) in &self.subtables {
            let beats = |priority: u16, rule: &Arc<Rule>| {
                (Reverse(priority), packed_mask)
                    < (Reverse(rule.priority), rule.pattern.packed_mask())
            };
            if best.is_some_and(|best| !beats(*top, best)) {
                break;
            }
            let nearest = root.nearest(|index| packed_mask.byte(key, index).unwrap_or(0));
            let differences =
                packed_mask.pack(key).zip(nearest.pattern.value()).map(|(a, b)| a ^ b);
            if let Some((index, bits)) = differences.enumerate().find(|&(_, bits)| bits != 0) {
                packed_mask.add_prefix(index, bits, consulted);
                continue;
            }
            consulted.add_mask(packed_mask.mask());
            if best.is_none_or(|best| beats(nearest.priority, best)) {
                best = Some(nearest);
            }
        }
        best
    }

    fn pattern(&self, wanted: &Match) -> Pattern {
        if let Some(recent) =
            self.recent.as_ref().filter(|it| it.mask().words() == wanted.mask.words())
        {
            return Pattern::new(Arc::clone(recent), &wanted.key);
        }
        let packed_mask = PackedMask::new(&wanted.mask);
        let shared = self.tops.get_key_value(&packed_mask).map(|(shared, _)| Arc::clone(shared));
        Pattern::new(shared.unwrap_or_else(|| Arc::new(packed_mask)), &wanted.key)
    }

    fn get(&self, pattern: &Pattern, priority: u16) -> Option<&Arc<Rule>> {
        self.subtables.get(&self.rank_of(pattern.packed_mask())?)?.get(pattern, priority)
    }

    fn candidates(&self, wanted: &Match, relation: Relation) -> Rules {
        let (wanted, subtables) = (wanted.clone(), self.subtables.clone());
        let required = if relation == Relation::Within { wanted.mask } else { FlowMask::default() };
        let subtables =
            subtables.into_iter().filter(move |(rank, _)| rank.1.mask().contains(&required));
        Box::new(subtables.flat_map(move |((_, packed_mask), root)| {
            root.search(packed_mask.pack(&wanted.key).zip(packed_mask.pack(&wanted.mask)).collect())
        }))
    }

    fn insert(&mut self, rule: Arc<Rule>) -> Option<Arc<Rule>> {
        self.recent = Some(Arc::clone(rule.pattern.packed_mask()));
        let rank = self.rank_of(rule.pattern.packed_mask());
        let found = rank.and_then(|rank| Some((self.subtables.get_mut(&rank)?, rank)));
        let Some((root, rank)) = found else {
            self.file(Arc::clone(rule.pattern.packed_mask()), Node::Leaf(rule));
            self.len += 1;
            return None;
        };
        let replaced = root.insert(rule);
        if Reverse(root.top()) != rank.0 {
            self.refile(rank);
        }
        self.len += usize::from(replaced.is_none());
        replaced
    }

    fn remove(&mut self, pattern: &Pattern, priority: u16) -> Option<Arc<Rule>> {
        let rank = self.rank_of(pattern.packed_mask())?;
        let root = self.subtables.get_mut(&rank)?;
        let removed = Arc::clone(root.get(pattern, priority)?);
        if let Node::Leaf(_) = root {
            self.subtables.remove(&rank);
            self.tops.remove(&rank.1);
        } else {
            root.remove(&removed);
            if Reverse(root.top()) != rank.0 {
                self.refile(rank);
            }
        }
        self.len -= 1;
        Some(removed)
    }

    fn snapshot(&self) -> Box<dyn RuleTable> {
        Box::new(self.clone())
    }
}
