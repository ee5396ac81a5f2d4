//! Frames are built, checksums and all, by etherparse, and compared with what this crate makes.

#![cfg(test)]

mod edit;
mod extract;
mod garbage;
mod offload;
mod sample;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
