//! Internal to troupe: bond members, rebalancing and LACP.
