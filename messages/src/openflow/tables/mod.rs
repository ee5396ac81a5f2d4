//! The rules, groups and meters of each bridge, as the flow tables publish them.

#[derive(Clone, Debug, Default)]
pub struct Pipelines {}
