//! What each bond accepts and where it sends, as the bond actor publishes it.

use std::sync::Arc;

use imbl::OrdMap;

use crate::ids::PortId;

pub const BUCKETS: usize = 256;

pub type Bonds = OrdMap<PortId, Arc<BondView>>;

#[derive(Clone, Debug)]
pub struct BondView {}
