//! Writes a datapath's actions as `ovs-dpctl` does.

use troupe_vocabulary::flow::{Action, FieldWrite, FlowKey, VLAN_VID_MASK, ethertype};

use super::Ports;
use super::attributes::{self, MPLS};

/// `key` says which header a field such as the source port belongs to.
pub fn format_actions(actions: &[Action], key: &FlowKey, ports: Ports<'_>) -> String {
    if actions.is_empty() {
        return "drop".to_owned();
    }
    let texts: Vec<_> = actions.iter().map(|action| format_action(action, key, ports)).collect();
    texts.join(",")
}

fn format_action(action: &Action, key: &FlowKey, ports: Ports<'_>) -> String {
    match action {
        Action::Output(iface) => ports.format(*iface),
        Action::PushVlan { tpid, tci } => {
            let tpid = match *tpid {
                ethertype::VLAN => String::new(),
                other => format!("tpid={other:#06x},"),
            };
            format!("push_vlan({tpid}vid={},pcp={})", tci & VLAN_VID_MASK, tci >> 13)
        }
        Action::PopVlan => "pop_vlan".to_owned(),
        Action::Set(write) => format!("set({})", format_write(write, key)),
        Action::PushMpls { ethertype, lse } => {
            let with = |lse| FlowKey { mpls_lse: [lse, 0, 0], ..FlowKey::default() };
            let entry = MPLS.arguments(&with(*lse), &with(u32::MAX));
            format!("push_mpls({entry},eth_type={ethertype:#x})")
        }
        Action::PopMpls { ethertype } => format!("pop_mpls(eth_type={ethertype:#x})"),
        Action::PushPbb { itag } => format!("push_pbb(itag={itag:#x})"),
        Action::PopPbb => "pop_pbb".to_owned(),
        Action::Hash { basis } => format!("hash(l4({basis}))"),
        Action::Recirculate(id) => format!("recirc({id:#x})"),
        Action::Encapsulate(endpoint, header) => {
            let output = format_actions(&[Action::Output(*endpoint)], key, ports);
            format!("set(tunnel({})),{output}", format_tunnel(header))
        }
        Action::Sample { one_in, .. } => {
            format!("sample(sample={}%,actions(userspace()))", 100.0 / f64::from(*one_in))
        }
        Action::Clone(actions) => format!("clone({})", format_actions(actions, key, ports)),
    }
}

fn format_write(write: &FieldWrite, key: &FlowKey) -> String {
    let (mut value, mut mask) = (FlowKey::default(), FlowKey::default());
    write.field.set(&mut value, write.value);
    write.field.set(&mut mask, write.mask);
    // After a push or a pop the key no longer says which headers there are.
    let present = attributes::all().filter(|attribute| (attribute.applies)(key));
    let text = present.chain(attributes::all()).find_map(|it| it.format(&value, &mask));
    text.unwrap_or_else(|| format!("{:?}={:#x}/{:#x}", write.field, write.value, write.mask))
}

fn format_tunnel(header: &troupe_vocabulary::flow::TunnelHeader) -> String {
    let family = if header.remote.is_ipv6() { "ipv6_" } else { "" };
    let mut parts = vec![format!("tun_id={:#x}", header.key)];
    parts.extend(header.local.map(|local| format!("{family}src={local}")));
    parts.push(format!("{family}dst={}", header.remote));
    parts.extend((header.tos != 0).then(|| format!("tos={:#x}", header.tos)));
    parts.push(format!("ttl={}", header.ttl));
    parts.extend((header.udp_port != 0).then(|| format!("tp_dst={}", header.udp_port)));
    let flags = [(header.dont_fragment, "df"), (header.checksum, "csum"), (true, "key")];
    let flags: Vec<_> = flags.into_iter().filter(|flag| flag.0).map(|flag| flag.1).collect();
    format!("{},flags({})", parts.join(","), flags.join("|"))
}
