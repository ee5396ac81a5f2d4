//! The match of a rule or a request.

use super::OfField;
use crate::flow::{FlowKey, FlowMask};

/// `key` has no bit outside `mask`, and each field's prerequisite is matched too. The input port is
/// `of_in_port`. At nearly 500 bytes this is for messages: tables store something smaller.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Match {
    pub key: FlowKey,
    pub mask: FlowMask,
}

impl Match {
    #[inline]
    pub fn set(&mut self, field: OfField, value: u128, mask: u128) {
        field.set(&mut self.key, value, mask);
        field.set(&mut self.mask, u128::MAX, mask);
    }

    pub fn with(self, field: OfField, value: u128) -> Self {
        self.with_masked(field, value, u128::MAX)
    }

    pub fn with_masked(mut self, field: OfField, value: u128, mask: u128) -> Self {
        self.set(field, value, mask);
        self
    }

    /// The value and the mask, if any bit of the field is matched.
    #[inline]
    pub fn get(&self, field: OfField) -> Option<(u128, u128)> {
        let mask = field.get(&self.mask);
        (mask != 0 && field.prerequisite().is_met_by(self)).then(|| (field.get(&self.key), mask))
    }
}
