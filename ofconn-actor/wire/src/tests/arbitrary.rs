//! Valid matches, actions and mods of every kind.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use troupe_vocabulary::flow::VLAN_PRESENT;
use troupe_vocabulary::openflow::OfField::*;
use troupe_vocabulary::openflow::*;

use crate::oxm;

fn field() -> impl Strategy<Value = OfField> {
    let aliases = [InPort16, VlanTci, IpTos];
    let all = oxm::MATCH_FIELDS.iter().copied().chain(aliases);
    select(all.collect::<Vec<_>>())
}

pub fn pattern() -> impl Strategy<Value = Match> {
    let protocol = (
        option::weighted(0.9, select(&[0x800, 0x800, 0x86dd, 0x86dd, 0x806, 0x8847, 0x88e7][..])),
        select(&[1, 6, 17, 58, 58, 132][..]),
        select(&[135, 136][..]),
    );
    let entries = vec((field(), any::<u128>(), option::of(any::<u128>())), 0..40);
    (protocol, entries).prop_map(|((eth_type, ip_proto, icmp_type), entries)| {
        let layers =
            [(EthType, eth_type.unwrap_or(0)), (IpProto, ip_proto), (Icmpv6Type, icmp_type)];
        let layers = layers.into_iter().filter(|&(_, value)| value != 0);
        let mut pattern = Match::default();
        for (field, value, mask) in layers.map(|(field, value)| (field, value, None)).chain(entries)
        {
            if field.prerequisite().is_met_by(&pattern) && field.get(&pattern.mask) == 0 {
                pattern.set(
                    field,
                    value,
                    mask.filter(|_| field.is_maskable()).unwrap_or(u128::MAX),
                );
            }
        }
        pattern
    })
}

fn subfield() -> impl Strategy<Value = Subfield> {
    let writable = field().prop_filter("writable", |field| field.is_writable());
    (writable, any::<u32>(), any::<u32>()).prop_map(|(field, offset, bits)| {
        let offset = offset % field.bits().min(128);
        Subfield {
            field,
            offset: offset as u8,
            bits: (1 + bits % (field.bits().min(128) - offset).min(64)) as u8,
        }
    })
}

pub fn actions() -> impl Strategy<Value = Box<[OfAction]>> {
    use OfAction::*;
    let plain = vec![
        Output { port: port::CONTROLLER, max_len: 7 },
        OfAction::output(9),
        Enqueue { port: 3, queue: 0 },
        Resubmit { in_port: port::IN_PORT, table: Some(4) },
        Resubmit { in_port: 5, table: None },
        Note(Box::new(troupe_vocabulary::openflow::Note(vec![7; 14]))),
        Group(3),
        SetQueue(0),
        PushVlan(0x88a8),
        PopVlan,
        SetVlanVid(9),
        SetVlanPcp(7),
        SetTpSrc(1),
        SetTpDst(2),
        PushMpls(0x8847),
        PopMpls(0x800),
        SetMplsTtl(3),
        DecMplsTtl,
        PushPbb(0x88e7),
        PopPbb,
        SetNwTtl(4),
        DecNwTtl,
        CopyTtlOut,
        CopyTtlIn,
        Exit,
    ];
    let with_field = (subfield(), any::<u128>(), 0..4).prop_map(|(part, value, kind)| match kind {
        0 => OfAction::set_field(part.field, value | u128::from(VLAN_PRESENT)),
        1 => Load(Box::new(FieldValue {
            field: part.field,
            value: value & part.mask(),
            mask: part.mask(),
        })),
        2 => Move(Box::new(troupe_vocabulary::openflow::Move {
            source: Subfield { offset: 0, ..part },
            destination: part,
        })),
        _ => OutputField { source: part, max_len: value as u16 },
    });
    vec(prop_oneof![select(plain), with_field], 0..6).prop_map(Into::into)
}

fn instructions() -> impl Strategy<Value = Instructions> {
    let writes = (option::of(actions()), option::of(any::<(u64, u64)>()));
    (0..3u32, option::of(actions()), any::<bool>(), writes, option::of(200..TABLE_COUNT)).prop_map(
        |(meter, apply, clear_actions, (actions, metadata), goto_table)| {
            let writes =
                Some(Box::new(Writes { actions, metadata })).filter(|it| **it != Writes::default());
            Instructions { meter: meter.try_into().ok(), apply, clear_actions, writes, goto_table }
        },
    )
}

pub fn flow_mod() -> impl Strategy<Value = FlowMod> {
    let numbers = any::<([u16; 4], Option<u64>, u64, u8, [bool; 2])>();
    (pattern(), instructions(), option::of(0..200u8), 0..3, numbers).prop_map(
        |(pattern, instructions, table, kind, (shorts, new_cookie, cookie_mask, flags, quirks))| {
            let ([priority, idle_timeout, hard_timeout, importance], [adds_if_missing, is_lenient]) =
                (shorts, quirks);
            let filter = FlowFilter { table, pattern, ..FlowFilter::default() };
            let selecting = FlowFilter { cookie: cookie_mask & 0xff0, cookie_mask, ..filter.clone() };
            let (command, filter, instructions) = match kind {
                0 => (FlowCommand::Add, FlowFilter { table: table.or(Some(0)), ..filter }, instructions),
                1 => (FlowCommand::ModifyStrict, selecting, instructions),
                _ => {
                    let filter = FlowFilter { out_port: Some(4), out_group: Some(5), ..selecting };
                    (FlowCommand::Delete, filter, Instructions::default())
                }
            };
            let flags = FlowFlags::from_bits_truncate(flags);
            FlowMod {
                command, filter, priority, new_cookie, idle_timeout, hard_timeout, importance, flags,
                instructions, adds_if_missing, is_lenient,
            }
        },
    )
}

pub fn any_mod() -> impl Strategy<Value = Mod> {
    let bucket =
        (any::<u16>(), any::<Option<u8>>(), actions()).prop_map(|(weight, watch, actions)| {
            Bucket { weight, watch_port: watch.map(Into::into), watch_group: None, actions }
        });
    let group =
        vec(bucket, 0..4).prop_map(|buckets| Group { id: 8, kind: GroupKind::Select, buckets });
    let kinds = vec![BandKind::Drop, BandKind::DscpRemark(2)];
    let band =
        (select(kinds), 1..u32::MAX).prop_map(|(kind, rate)| Band { kind, rate, burst: !rate });
    let meter =
        vec(band, 0..3).prop_map(|bands| Meter { id: 2, flags: MeterFlags::PACKETS, bands });
    let config = PortConfig::NO_FLOOD;
    let others = vec![
        Mod::Group(GroupMod::Delete(None)),
        Mod::Meter(MeterMod::Delete(Some(3))),
        Mod::Port(PortMod { port: 3, address: [2; 6], config, mask: config | PortConfig::NO_FWD }),
        Mod::Switch(SwitchConfig { fragments: FragmentHandling::Drop }),
    ];
    prop_oneof![
        6 => flow_mod().prop_map(|flow| Mod::Flow(Box::new(flow))),
        1 => group.prop_map(|group| Mod::Group(GroupMod::Modify(group))),
        1 => meter.prop_map(|meter| Mod::Meter(MeterMod::Add(meter))),
        1 => select(others),
    ]
}
