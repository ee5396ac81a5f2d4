//! Internal to troupe: translation of a flow key into actions.
