//! What controllers and the switch say to each other.

#[derive(Clone, Debug)]
pub struct PacketIn {}

#[derive(Clone, Debug)]
pub struct PacketOut {}
