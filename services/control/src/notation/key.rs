//! Writes a key as the kernel module's documentation does, with each VLAN's payload nested.

use troupe_vocabulary::flow::{Field, FlowKey, FlowMask, ethertype};

use super::Ports;
use super::attributes::{ETH_TYPE, ETHERNET, METADATA, MPLS, MPLS_BOTTOM, PAYLOAD, VLAN};

pub fn exact_mask() -> FlowMask {
    let mut mask = FlowMask::default();
    mask.words_mut().fill(u64::MAX);
    mask
}

/// What the mask leaves out is not written.
pub fn format_key(key: &FlowKey, mask: Option<&FlowMask>, ports: Ports<'_>) -> String {
    let mut mask = mask.copied().unwrap_or_else(exact_mask).0;
    // A tunnel runs over one version of IP.
    let addresses = [Field::TunSrc, Field::TunDst, Field::TunIpv6Src, Field::TunIpv6Dst];
    addresses.iter().filter(|it| it.get(key) == 0).for_each(|it| it.set(&mut mask, 0));
    let mask = &mask;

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
    if key.is_mpls() {
        parts.extend(format_labels(key, mask));
    }
    let headers = PAYLOAD.iter().filter(|attribute| (attribute.applies)(&key));
    parts.extend(headers.filter_map(|attribute| attribute.format(&key, &mask)));
    parts.join(",")
}

/// Outermost first. A label that is wholly wildcarded keeps its place if a deeper one is not.
fn format_labels(mut key: FlowKey, mut mask: FlowKey) -> Vec<String> {
    let matched = mask.mpls_lse.iter().rposition(|&bits| bits != 0).map_or(0, |last| last + 1);
    let bottom = key.mpls_lse.iter().position(|entry| entry & MPLS_BOTTOM != 0);
    let next = |_| {
        let label = format!("mpls({})", MPLS.arguments(&key, &mask));
        key.mpls_lse.rotate_left(1);
        mask.mpls_lse.rotate_left(1);
        label
    };
    (0..bottom.map_or(matched, |bottom| matched.min(bottom + 1))).map(next).collect()
}
