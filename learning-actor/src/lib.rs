//! Internal to troupe: the MAC learner.
