//! Internal to troupe: the self-contained demonstration.
