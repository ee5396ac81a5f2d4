//! Internal to troupe: traffic generators for tests and benchmarks.
