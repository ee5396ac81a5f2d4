//! Translates between troupe's keys, masks and actions and the module's. Makes no system call.

mod actions;
mod headers;
mod key;
mod matching;
mod outputs;
mod tunnel;
mod upcall;

pub use actions::{Features, Shape, write_actions};
pub use matching::{Match, read_match};
pub use outputs::{ActionUpcalls, NoActionUpcalls, count};
pub use upcall::{Cause, Context, Upcall};

#[cfg(test)]
mod tests;
