use troupe_vocabulary::flow::{Field, FlowKey, FlowMask, TunnelHeader};
use troupe_vocabulary::ids::IfaceId;

use super::frames::{self, TCP};
use super::model::{SAME, written};
use crate::abi::{key, tunnel};
use crate::codec::tunnel::{
    FIELDS, read_destination, take_destination, write_destination, write_header,
};
use crate::codec::{Context, Match, read_match};
use crate::netlink::Attributes;

fn header(remote: &str, local: &str) -> TunnelHeader {
    let (remote, local) = (remote.parse().unwrap(), local.parse().ok());
    TunnelHeader {
        remote,
        local,
        key: 7,
        udp_port: 4789,
        ttl: 9,
        tos: 4,
        dont_fragment: true,
        checksum: true,
    }
}

#[test]
fn a_mask_has_only_the_tunnel_fields_that_its_frames_can_have() {
    let mut mask = FlowMask::default();
    FIELDS
        .iter()
        .map(|it| it.1)
        .chain([Field::InPort, Field::RecircId])
        .for_each(|it| mask.add(it));
    for (outer, expected) in [
        (None, None),
        (
            Some(header("192.0.2.1", "192.0.2.2")),
            Some(vec![
                tunnel::ID,
                tunnel::IPV4_SRC,
                tunnel::IPV4_DST,
                tunnel::OAM,
                tunnel::GENEVE_OPTIONS,
            ]),
        ),
        (
            Some(header("2001:db8::1", "2001:db8::2")),
            Some(vec![
                tunnel::ID,
                tunnel::IPV6_SRC,
                tunnel::IPV6_DST,
                tunnel::OAM,
                tunnel::GENEVE_OPTIONS,
            ]),
        ),
    ] {
        let nest = written(|out| {
            outer.iter().for_each(|it| out.nest(key::TUNNEL, |out| write_header(out, it)))
        });
        let kernel_key = [nest, SAME.key(&frames::key(TCP))].concat();
        let FlowKey { tun_id, tun_src, tun_dst, tun_ipv6_src, tun_ipv6_dst, .. } =
            Context(&Context::from_key(&kernel_key)).metadata();
        let key =
            FlowKey { tun_id, tun_src, tun_dst, tun_ipv6_src, tun_ipv6_dst, ..frames::key(TCP) };
        assert_eq!(tun_id, outer.map_or(0, |it| it.key));

        let matching = Match::new(&kernel_key, &key, &mask).unwrap();
        let kernel_mask = written(|out| matching.write_mask(out));
        let kinds = |nest| Attributes(nest).map(|it| it.0).collect::<Vec<_>>();
        assert_eq!(Attributes(&kernel_mask).get(key::TUNNEL).map(kinds), expected);
        let (found_key, found_mask) =
            read_match(&written(|out| matching.write_key(out)), &kernel_mask).unwrap();
        assert!(found_mask.contains(&mask) && found_key.agrees_with(&key, &mask));
    }
}

#[test]
fn an_oversized_frame_brings_back_its_outer_headers() {
    let plain_gre = TunnelHeader {
        key: 0,
        udp_port: 0,
        dont_fragment: false,
        checksum: false,
        ..header("192.0.2.1", "")
    };
    for header in [plain_gre, header("2001:db8::1", "2001:db8::2")] {
        let mut bytes = Vec::new();
        write_destination(&mut bytes, IfaceId(3), &header);
        assert_eq!(take_destination(&mut &bytes[..]), Some((IfaceId(3), header)));
        let earlier_form = [&3_u32.to_ne_bytes(), &written(|out| write_header(out, &header))[..]];
        assert_eq!(read_destination(&earlier_form.concat()), Some((IfaceId(3), header)));
    }
}
