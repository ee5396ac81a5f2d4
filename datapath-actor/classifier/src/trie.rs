//! A persistent trie of the rules that share a mask. It branches on four bits at a time, and only
//! where its rules differ.
//!
//! A rule's *path* is its packed value followed by its inverted priority, so rules with the same
//! match are neighbours and the best of them comes first.

use std::ops::Range;
use std::sync::Arc;

use troupe_vocabulary::rule::{Pattern, Rule};

#[derive(Clone, Debug)]
pub(crate) enum Node {
    Leaf(Arc<Rule>),
    Branch(Branch),
}

/// It lies in its parent's array, so that a walk reads one allocation for each level.
#[derive(Clone, Debug, Default)]
pub(crate) struct Branch {
    /// The index of the nibble that tells the children apart.
    position: u16,
    /// One bit for each nibble that has a child.
    present: u16,
    /// The highest priority below.
    top: u16,
    /// There are at least two, in the order of their nibbles.
    children: Arc<[Node]>,
}

fn path_byte(pattern: &Pattern, priority: u16, index: usize) -> u8 {
    let value = pattern.value();
    value
        .get(index)
        .copied()
        .unwrap_or_else(|| (!priority).to_be_bytes()[(index - value.len()) & 1])
}

#[inline]
fn nibble(position: u16, byte_at: impl Fn(usize) -> u8) -> u8 {
    let byte = byte_at(usize::from(position / 2));
    if position.is_multiple_of(2) { byte >> 4 } else { byte & 0xf }
}

fn nibble_of(rule: &Rule, position: u16) -> u8 {
    nibble(position, |index| path_byte(&rule.pattern, rule.priority, index))
}

fn first_difference(one: &Rule, other: &Rule) -> Option<u16> {
    let nibbles = 2 * (one.pattern.value().len() as u16 + 2);
    (0..nibbles).find(|&position| nibble_of(one, position) != nibble_of(other, position))
}

impl Branch {
    fn has(&self, nibble: u8) -> bool {
        self.present & (1 << nibble) != 0
    }

    fn index(&self, nibble: u8) -> usize {
        (self.present & ((1 << nibble) - 1)).count_ones() as usize
    }

    /// The child whose nibble has the longest prefix in common with this one, or is the least if
    /// this one is zero.
    #[inline]
    fn nearest_child(&self, nibble: u8) -> &Node {
        let nearest = (0..16).map(|distance| nibble ^ distance).find(|&other| self.has(other));
        &self.children[nearest.map_or(0, |nibble| self.index(nibble))]
    }

    fn add(&mut self, nibble: u8, child: Node) {
        self.top = self.top.max(child.top());
        let index = self.index(nibble);
        self.splice(index..index, Some(child));
        self.present |= 1 << nibble;
    }

    /// Moves the other children, since a clone would touch the reference count of each.
    fn splice(&mut self, leaving: Range<usize>, coming: Option<Node>) {
        let take = |child: &mut Node| std::mem::replace(child, Node::Branch(Self::default()));
        let (before, rest) = Arc::make_mut(&mut self.children).split_at_mut(leaving.start);
        let after = rest[leaving.len()..].iter_mut().map(take);
        self.children = before.iter_mut().map(take).chain(coming).chain(after).collect();
    }

    fn child_mut(&mut self, nibble: u8) -> &mut Node {
        let index = self.index(nibble);
        &mut Arc::make_mut(&mut self.children)[index]
    }
}

impl Node {
    pub(crate) fn top(&self) -> u16 {
        match self {
            Self::Leaf(rule) => rule.priority,
            Self::Branch(branch) => branch.top,
        }
    }

    /// A rule whose path has the longest prefix in common with these bytes.
    #[inline]
    pub(crate) fn nearest(&self, byte_at: impl Fn(usize) -> u8) -> &Arc<Rule> {
        let mut node = self;
        loop {
            match node {
                Self::Leaf(rule) => return rule,
                Self::Branch(branch) => {
                    node = branch.nearest_child(nibble(branch.position, &byte_at))
                }
            }
        }
    }

    pub(crate) fn get(&self, pattern: &Pattern, priority: u16) -> Option<&Arc<Rule>> {
        let rule = self.nearest(|index| path_byte(pattern, priority, index));
        (rule.priority == priority && rule.pattern.value() == pattern.value()).then_some(rule)
    }

    /// Returns the rule that had the same path.
    pub(crate) fn insert(&mut self, rule: Arc<Rule>) -> Option<Arc<Rule>> {
        let nearest = self.nearest(|index| path_byte(&rule.pattern, rule.priority, index));
        let fork = first_difference(nearest, &rule).map(|at| (at, nibble_of(nearest, at)));
        self.insert_at(fork, rule)
    }

    /// `fork` is where the rule leaves the trie's paths, and the nibble that they have there.
    fn insert_at(&mut self, fork: Option<(u16, u8)>, rule: Arc<Rule>) -> Option<Arc<Rule>> {
        match (&mut *self, fork) {
            (Self::Branch(branch), _) if fork.is_none_or(|(at, _)| branch.position <= at) => {
                let nibble = nibble_of(&rule, branch.position);
                if !branch.has(nibble) {
                    branch.add(nibble, Self::Leaf(rule));
                    return None;
                }
                branch.top = branch.top.max(rule.priority);
                branch.child_mut(nibble).insert_at(fork, rule)
            }
            (_, Some((position, theirs))) => {
                let ours = nibble_of(&rule, position);
                let (present, top) = (1 << ours | 1 << theirs, self.top().max(rule.priority));
                let mut children = [Self::Leaf(rule), self.clone()];
                if theirs < ours {
                    children.reverse();
                }
                *self = Self::Branch(Branch { position, present, top, children: children.into() });
                None
            }
            (_, None) => match std::mem::replace(self, Self::Leaf(rule)) {
                Self::Leaf(replaced) => Some(replaced),
                Self::Branch(_) => None,
            },
        }
    }

    /// Removes a rule that is below this branch.
    pub(crate) fn remove(&mut self, rule: &Rule) {
        let Self::Branch(branch) = self else { return };
        let nibble = nibble_of(rule, branch.position);
        let index = branch.index(nibble);
        if let Self::Leaf(_) = branch.children[index] {
            branch.splice(index..index + 1, None);
            branch.present &= !(1 << nibble);
        } else {
            branch.child_mut(nibble).remove(rule);
        }
        if let [only] = &branch.children[..] {
            *self = only.clone();
        } else if branch.top == rule.priority {
            let tops = || branch.children.iter().map(Self::top);
            if tops().all(|top| top != rule.priority) {
                branch.top = tops().max().unwrap_or(0);
            }
        }
    }

    /// In the order of their paths, at least the rules that have these values in these bits.
    pub(crate) fn search(self, wanted: Vec<(u8, u8)>) -> impl Iterator<Item = Arc<Rule>> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            loop {
                let branch = match pending.pop()? {
                    Self::Leaf(rule) => return Some(rule),
                    Self::Branch(branch) => branch,
                };
                let byte_at = |index: usize| wanted.get(index).copied().unwrap_or_default();
                let value = nibble(branch.position, |index| byte_at(index).0);
                let bits = nibble(branch.position, |index| byte_at(index).1);
                let nibbles = (0..16).rev().filter(|&n| branch.has(n) && (n ^ value) & bits == 0);
                pending.extend(nibbles.map(|nibble| branch.children[branch.index(nibble)].clone()));
            }
        })
    }
}
