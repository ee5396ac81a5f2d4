//! Internal to troupe: actor threads and respawning.
