//! Internal to troupe: the owner of rules, groups and meters.
