//! `troupe import`: the file that is equivalent to a database.

use anyhow::Result;
use troupe_config::{Config, DatapathChoice, DatapathKind};

use crate::client::{self, Remote};
use crate::map::Mapper;

pub struct Import {
    pub config: Config,
    /// What could not be carried over, a line each.
    pub losses: Vec<String>,
}

/// Only reads, so it may run beside any switch daemon.
pub fn import(remote: &Remote) -> Result<Import> {
    let replica = actix::System::new().block_on(client::read_once(remote))?;
    let mut mapper = Mapper::default();
    mapper.follow(&replica, &Vec::from_iter(replica.ids()));
    let (mut config, findings) = mapper.map(&replica, &Config::default());
    config.daemon.datapath = findings.datapaths.at_start(DatapathChoice::Auto);

    let mut losses = Vec::from_iter(findings.problems.iter().map(|it| it.describe(&replica)));
    let named = DatapathKind::ALL.into_iter().find(|kind| kind.choice() == config.daemon.datapath);
    losses.extend(findings.datapaths.unmet(named.unwrap_or(DatapathKind::ALL[0])).iter().map(
        |name| {
            format!("Bridge {name:?}: datapath_type has no effect: all bridges share one datapath")
        },
    ));
    losses.sort();
    Ok(Import { config, losses })
}
