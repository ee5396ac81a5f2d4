//! Internal to troupe: the reconciler and the link monitor.
