//! Flow descriptions in the syntax of `ovs-ofctl`, such as `in_port=1,tcp,tp_dst=80`.

use anyhow::{Context, Result, bail, ensure};
use troupe_vocabulary::flow::{
    Field, FlowKey, FlowMask, VLAN_PRESENT, VLAN_VID_MASK, ethertype, ip_proto,
};
use troupe_vocabulary::openflow::{Match, OfField};

use super::Described;
use super::value::{fragment_name, parse_value};
use crate::daemon::find;

/// Words that stand for an Ethernet type and perhaps a protocol, the most specific first.
const SHORTHANDS: [(&str, u16, Option<u8>); 14] = [
    ("icmp", ethertype::IPV4, Some(ip_proto::ICMP)),
    ("tcp", ethertype::IPV4, Some(ip_proto::TCP)),
    ("udp", ethertype::IPV4, Some(ip_proto::UDP)),
    ("sctp", ethertype::IPV4, Some(ip_proto::SCTP)),
    ("icmp6", ethertype::IPV6, Some(ip_proto::ICMPV6)),
    ("tcp6", ethertype::IPV6, Some(ip_proto::TCP)),
    ("udp6", ethertype::IPV6, Some(ip_proto::UDP)),
    ("sctp6", ethertype::IPV6, Some(ip_proto::SCTP)),
    ("ip", ethertype::IPV4, None),
    ("ipv6", ethertype::IPV6, None),
    ("arp", ethertype::ARP, None),
    ("rarp", ethertype::RARP, None),
    ("mpls", ethertype::MPLS, None),
    ("mplsm", ethertype::MPLS_MULTICAST, None),
];

/// OpenFlow 1.0's names. One can stand for several fields, of which a frame has at most one.
const OLD_NAMES: &[(&str, &[OfField])] = {
    use OfField::*;
    &[
        ("dl_src", &[EthSrc]),
        ("dl_dst", &[EthDst]),
        ("dl_type", &[EthType]),
        ("dl_vlan", &[VlanVid]),
        ("dl_vlan_pcp", &[VlanPcp]),
        ("nw_src", &[Ipv4Src, ArpSpa]),
        ("nw_dst", &[Ipv4Dst, ArpTpa]),
        ("nw_proto", &[IpProto, ArpOp]),
        ("nw_ecn", &[IpEcn]),
        ("nw_frag", &[IpFrag]),
        ("tp_src", &[TcpSrc, UdpSrc, SctpSrc]),
        ("tp_dst", &[TcpDst, UdpDst, SctpDst]),
        ("icmp_type", &[Icmpv4Type, Icmpv6Type]),
        ("icmp_code", &[Icmpv4Code, Icmpv6Code]),
    ]
};

/// Fields that are not given are zero. Order does not matter.
pub fn parse(text: &str) -> Result<Described> {
    let mut flow = Described::default();
    let mut pending = Vec::new();
    for word in text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty())
    {
        match word.split_once(['=', ':']) {
            Some(("in_port", port)) => flow.in_port = Some(port.trim_matches('"').to_owned()),
            Some(("recirc_id", id)) => {
                flow.key.recirc_id = parse_value("recirc_id", id, 32)? as u32
            }
            Some(("dp_hash", hash)) => flow.key.dp_hash = parse_value("dp_hash", hash, 32)? as u32,
            Some((name @ ("tun_ipv6_src" | "tun_ipv6_dst"), address)) => {
                let field =
                    if name.ends_with("src") { Field::TunIpv6Src } else { Field::TunIpv6Dst };
                field.set(&mut flow.key, parse_value(name, address, field.bits())?);
            }
            Some((name, value)) => pending.push((name, fields_named(name)?, value)),
            None if word == "eth" => {}
            None => {
                let all = SHORTHANDS.map(|(name, eth_type, protocol)| (name, (eth_type, protocol)));
                let (eth_type, protocol) = find("protocol", word, all)?;
                flow.key.eth_type = eth_type;
                flow.key.nw_proto = protocol.unwrap_or(flow.key.nw_proto);
            }
        }
    }
    // A field's prerequisites lie in the layers below it.
    pending.sort_by_key(|(_, fields, _)| fields.first().map(|&field| layer(field)));
    for (name, fields, value) in pending {
        let field = fields.iter().find(|field| field.prerequisite().holds(&flow.key));
        let needs = fields.iter().map(|field| format!("{:?}", field.prerequisite()).to_lowercase());
        let field = field.with_context(|| {
            let needs = needs.collect::<Vec<_>>().join(" or ");
            format!("{name} is only in {needs} frames; add the protocol, as in \"tcp,tp_dst=80\"")
        })?;
        set(&mut flow.key, *field, name, value)?;
    }
    Ok(flow)
}

fn layer(field: OfField) -> u8 {
    match (field, field.location().0) {
        (OfField::VlanPcp, _) => 1,
        (_, Field::EthType | Field::VlanTci) => 0,
        (_, Field::NwProto) => 1,
        (_, Field::TpSrc) => 2,
        _ => 3,
    }
}

fn fields_named(name: &str) -> Result<Vec<OfField>> {
    let old = find("field", name, OLD_NAMES.iter().copied()).map(<[_]>::to_vec);
    old.or_else(|unknown| OfField::named(name).map(|field| vec![field]).ok_or(unknown))
}

fn set(key: &mut FlowKey, field: OfField, name: &str, text: &str) -> Result<()> {
    let value = match (name, text) {
        ("dl_vlan", "0xffff" | "65535") => 0,
        ("dl_vlan", _) => {
            parse_value(name, text, VLAN_VID_MASK.count_ones())? | VLAN_PRESENT as u128
        }
        _ => parse_value(name, text, field.bits())?,
    };
    match field.location().0 {
        Field::OfInPort => bail!("give the input port as in_port"),
        Field::Register { .. } => {
            ensure!(value == 0, "{name} is 0 when a frame arrives, so a trace cannot set it");
        }
        _ => field.set(key, value, u128::MAX),
    }
    if field.location().0 == Field::VlanTci && key.vlan_tci[0] != 0 {
        key.vlan_tci[0] |= VLAN_PRESENT;
        key.vlan_tpid[0] = ethertype::VLAN;
    }
    Ok(())
}

/// Writes a key, or the bits of it in a mask, with the names that Open vSwitch prints.
pub fn format(key: &FlowKey, mask: Option<&FlowMask>) -> String {
    let mut mask = mask.copied().unwrap_or_else(|| {
        let mut exact = super::key::exact_mask();
        // Open vSwitch leaves out the metadata that is zero.
        let metadata = [Field::TunId, Field::TunSrc, Field::TunDst];
        let registers = OfField::registers().map(|register| register.location().0);
        let unset = registers.chain(metadata).chain([Field::Ipv6Exthdr]);
        unset.filter(|field| field.get(key) == 0).for_each(|field| field.set(&mut exact, 0));
        exact
    });
    mask.add(Field::OfInPort);
    let pattern = Match { key: key.masked(&mask), mask };
    let protocol = pattern.get(OfField::IpProto).map(|(protocol, _)| protocol as u8);
    let shorthand = SHORTHANDS.iter().find(|&&(_, eth_type, implied)| {
        eth_type == key.eth_type && implied.is_none_or(|implied| Some(implied) == protocol)
    });

    let mut words = Vec::from_iter(shorthand.map(|(word, ..)| (*word).to_owned()));
    for (name, value) in pattern.to_string().split(',').filter_map(|word| word.split_once('=')) {
        let is_named = |field: &OfField| field.to_string() == name && !name.starts_with("arp");
        let old = OLD_NAMES.iter().find(|(_, fields)| fields.iter().any(is_named));
        words.push(match old.map_or(name, |(old, _)| old) {
            "dl_type" if shorthand.is_some() => continue,
            "nw_proto" if shorthand.is_some_and(|(.., implied)| implied.is_some()) => continue,
            "nw_frag" if !value.contains('/') => {
                format!("nw_frag={}", fragment_name(key.nw_frag.into()).unwrap_or(value))
            }
            "vlan_tci" if key.vlan_tci[0] != 0 && !value.contains('/') => {
                let (vid, pcp) = (key.vlan_tci[0] & VLAN_VID_MASK, OfField::VlanPcp.get(key));
                format!("dl_vlan={vid},dl_vlan_pcp={pcp}")
            }
            "ip_dscp" if !value.contains('/') => format!("nw_tos={}", OfField::IpTos.get(key)),
            name => format!("{name}={value}"),
        });
    }
    words.join(",")
}
