//! Internal to troupe: the control socket and its commands.
