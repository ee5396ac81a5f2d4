//! Internal to troupe: the MAC learner, the only writer of the MAC tables.

mod actor;
mod ages;
mod tables;
#[cfg(test)]
mod tests;

pub use actor::start;
