//! Internal to troupe: bond members, rebalancing and LACP.
//!
//! [`bond::Bond`] is one bond's logic, driven by a clock that its caller supplies. One actor runs
//! all bonds. It publishes their views, tells the installers what differs from the last ones, and
//! never waits for anybody: what must follow a change of cached flows is a [`bond::FollowUp`].

mod actor;
mod balance;
mod bond;
mod changes;
mod lacp;
mod learning;
mod logging;
mod member;
mod saved;
mod spec;

pub use actor::{Wiring, start};
pub use saved::{SavedBond, SavedBonds};
