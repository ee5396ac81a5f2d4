use super::FollowsTopology;
use crate::actor::Reply;

#[derive(Debug)]
pub enum FlowTablesMessage {
    TopologyChanged(Reply<()>),
}

impl FollowsTopology for FlowTablesMessage {
    fn topology_changed(done: Reply<()>) -> Self {
        Self::TopologyChanged(done)
    }
}
