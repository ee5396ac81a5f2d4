//! Writes a datapath's actions as `ovs-dpctl` does.

use troupe_messages::flow::{Action, FieldWrite, FlowKey, VLAN_VID_MASK, ethertype};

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
