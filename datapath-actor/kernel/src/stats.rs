//! The datapath's counters.

use std::io;

use troupe_datapath::DatapathStats;

use crate::abi::{command, datapath};
use crate::instance::Instance;
use crate::netlink::{ACK, Channel, Message, Writer, bytes_at};

pub fn read(instance: &Instance, channel: &mut Channel) -> io::Result<DatapathStats> {
    let write = |out: &mut Writer| {
        out.begin_ovs(instance.module.datapath, command::GET, ACK, instance.ifindex())
    };
    channel.fetch(write, read_stats)
}

fn read_stats(reply: Message<'_>) -> Option<DatapathStats> {
    let attributes = reply.attributes();
    let [hits, misses, lost, flows] =
        std::array::from_fn(|index| attributes.counter(datapath::STATS, index));
    let masks = u32::from_ne_bytes(bytes_at(attributes.get(datapath::MEGAFLOW_STATS)?, 8)?).into();
    Some(DatapathStats { hits, misses, lost, flows, masks })
}
