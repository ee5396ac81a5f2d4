//! The OpenFlow tables, on real frames.
#![cfg(test)]

mod behaviour;
mod properties;
mod switch;
