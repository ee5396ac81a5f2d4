//! Writes a key as the kernel module's documentation does, with each VLAN's payload nested.

use troupe_messages::flow::{FlowKey, FlowMask, ethertype};

use super::Ports;
use super::attributes::{ETH_TYPE, ETHERNET, METADATA, MPLS, MPLS_BOTTOM, PAYLOAD, VLAN};

pub fn exact_mask() -> FlowMask {
    let mut mask = FlowMask::default();
    mask.words_mut().fill(u64::MAX);
    mask
}

/// What the mask leaves out is not written.
pub fn format_key(key: &FlowKey, mask: Option<&FlowMask>, ports: Ports<'_>) -> String {
    let mask = &mask.copied().unwrap_or_else(exact_mask).0;

    let metadata = METADATA.iter().filter(|attribute| (attribute.applies)(key));
    let mut parts: Vec<_> = metadata.filter_map(|attribute| attribute.format(key, mask)).collect();
    parts.push(format!("in_port({})", ports.format(key.iface())));
    parts.push(format!("eth({})", ETHERNET.arguments(key, mask)));
    parts.push(format_tagged(*key, *mask));
    parts.join(",")
}

/// Everything from the outermost Ethernet type on.
fn format_tagged(mut key: FlowKey, mut mask: FlowKey) -> String {
    if !(VLAN.applies)(&key) {
        return format_payload(key, mask);
    }
    let tag = format!("eth_type({:#06x}),vlan({})", key.vlan_tpid[0], VLAN.arguments(&key, &mask));
    for key in [&mut key, &mut mask] {
        key.vlan_tci = [key.vlan_tci[1], 0];
        key.vlan_tpid = [key.vlan_tpid[1], 0];
    }
    format!("{tag},encap({})", format_tagged(key, mask))
}

fn format_payload(key: FlowKey, mask: FlowKey) -> String {
    let mut parts = vec![format!("eth_type({})", ETH_TYPE.arguments(&key, &mask))];
    if matches!(key.eth_type, ethertype::VLAN | ethertype::QINQ) {
        parts.push("vlan(0),encap()".to_owned());
    }
    let headers = PAYLOAD.iter().filter(|attribute| (attribute.applies)(&key));
    parts.extend(headers.filter_map(|attribute| attribute.format(&key, &mask)));

    let (mut inner, mut inner_mask) = (key, mask);
    for _ in 1..key.mpls_lse.len() {
        if !key.is_mpls() || inner.mpls_lse[0] & MPLS_BOTTOM != 0 {
            break;
        }
        inner.mpls_lse.rotate_left(1);
        inner_mask.mpls_lse.rotate_left(1);
        parts.extend(MPLS.format(&inner, &inner_mask));
    }
    parts.join(",")
}
