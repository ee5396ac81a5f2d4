//! The datapath's counters, each port's lost upcalls, and what devices discard.

use std::collections::HashMap;
use std::io;

use troupe_datapath::DatapathStats;
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::drops::DropReason;
use troupe_vocabulary::ids::IfaceId;
use troupe_vocabulary::time::Time;

use crate::Shared;
use crate::abi::{command, datapath};
use crate::links::Links;
use crate::module::control_channel;
use crate::netlink::{ACK, Channel, Message, Writer, bytes_at};

pub struct StatsReader {
    channel: Channel,
    /// The losses already recorded, by vport number and device.
    recorded: HashMap<(u32, u32), u64>,
    links: Links,
}

impl StatsReader {
    pub fn open() -> io::Result<Self> {
        Ok(Self { channel: control_channel()?, recorded: HashMap::new(), links: Links::open()? })
    }

    pub fn read(&mut self, shared: &Shared) -> io::Result<DatapathStats> {
        let instance = &shared.instance;
        let write = |out: &mut Writer| {
            out.begin_ovs(instance.module.datapath, command::GET, ACK, instance.ifindex())
        };
        let stats = self.channel.fetch(write, read_stats)?;
        if stats.lost > 0 {
            self.record_losses(shared)?;
        }
        instance.losses.record(&mut self.links, &shared.topology.load())?;
        Ok(stats)
    }

    fn record_losses(&mut self, shared: &Shared) -> io::Result<()> {
        let (topology, now) = (shared.topology.load(), Time::now());
        let vports = shared.instance.vports(&mut self.channel).list()?;
        let before = std::mem::take(&mut self.recorded);
        for vport in vports.iter().filter(|vport| vport.lost_upcalls > 0) {
            let Some(iface) = topology.ifaces.get(&IfaceId(vport.number)) else { continue };
            let (place, total) = ((vport.number, vport.ifindex), vport.lost_upcalls);
            // A smaller total is that of a new vport.
            let known = before.get(&place).filter(|&&known| known <= total).unwrap_or(&0);
            if total > *known {
                let traffic = Traffic { packets: total - known, bytes: 0 };
                iface.counters.drops.record(DropReason::ReceiveOverflow, traffic, None, now);
            }
            self.recorded.insert(place, total);
        }
        Ok(())
    }
}

fn read_stats(reply: Message<'_>) -> Option<DatapathStats> {
    let attributes = reply.attributes();
    let [hits, misses, lost, flows] =
        std::array::from_fn(|index| attributes.counter(datapath::STATS, index));
    let masks = u32::from_ne_bytes(bytes_at(attributes.get(datapath::MEGAFLOW_STATS)?, 8)?).into();
    Some(DatapathStats { hits, misses, lost, flows, masks })
}
