//! Internal to troupe: reading flow keys from frames and applying actions to them.
