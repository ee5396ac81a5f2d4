//! Internal to troupe: the rule classifier.
