//! What differs between two versions of a map in a view.

use std::cmp::Ordering;
use std::sync::Arc;

use imbl::OrdMap;

/// The old and the new value under each key whose value came, went or was replaced. Owners keep
/// the pointer of whatever stays, so this compares no values and searches for no keys.
pub fn differences<'a, K: Ord, V>(
    old: &'a OrdMap<K, Arc<V>>,
    new: &'a OrdMap<K, Arc<V>>,
) -> impl Iterator<Item = (Option<&'a Arc<V>>, Option<&'a Arc<V>>)> {
    let is_same = old.ptr_eq(new);
    let (mut old, mut new) = (old.iter().peekable(), new.iter().peekable());
    let pairs = std::iter::from_fn(move || {
        let order = match (old.peek(), new.peek()) {
            _ if is_same => return None,
            (None, None) => return None,
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (Some((old, _)), Some((new, _))) => old.cmp(new),
        };
        let value = |(_, value)| value;
        Some((old.next_if(|_| order.is_le()).map(value), new.next_if(|_| order.is_ge()).map(value)))
    });
    pairs.filter(|pair| !matches!(pair, (Some(old), Some(new)) if Arc::ptr_eq(old, new)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_came_went_or_was_replaced_differs() {
        let old: OrdMap<u8, Arc<char>> = (1u8..).zip("abc".chars().map(Arc::new)).collect();
        let new = old.without(&1).update(3, Arc::new('c')).update(4, Arc::new('d'));
        let value = |it: Option<&Arc<char>>| it.map_or('-', |it| **it);
        let found: Vec<_> = differences(&old, &new).map(|(a, b)| (value(a), value(b))).collect();
        assert_eq!(found, [('a', '-'), ('c', 'c'), ('-', 'd')]);
    }
}
