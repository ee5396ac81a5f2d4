//! Internal to troupe: upcall handlers and kflow installers.
