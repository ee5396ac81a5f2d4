//! The netlink parsers, on good bytes and on bad ones.

use proptest::prelude::*;
use troupe_vocabulary::flow::{FlowKey, FlowMask};

use super::frames;
use super::model::{SAME, written};
use crate::abi::{key, packet};
use crate::codec::{Match, Upcall, read_match};
use crate::netlink::{Attributes, Family, Messages};

fn upcall(kernel_key: &[u8], frame: &[u8]) -> Vec<u8> {
    written(|out| {
        out.begin_ovs(Family { id: 40, version: 1 }, packet::CMD_MISS, 0, 9);
        out.put(packet::KEY, kernel_key);
        out.put(packet::HASH, &[7; 8]);
        out.put(packet::FRAME, frame);
        out.end();
    })
}

/// Everything that the packet path and the installer do with a datagram.
fn digest(datagram: &[u8], mask: &FlowMask) {
    for message in Messages(datagram) {
        let _ = (message.verdict(), message.datapath(), message.attributes().text(packet::KEY));
        let Some(upcall) = Upcall::read(message) else { continue };
        let kernel_key = upcall.context.kernel_key().unwrap_or_default();
        read_match(kernel_key, kernel_key);
        written(|out| {
            upcall.context.write_metadata(out, 1);
            if let Some(matching) = Match::new(kernel_key, &upcall.key(), mask) {
                matching.write_key(out);
                matching.write_mask(out);
            }
        });
    }
}

#[test]
fn an_upcall_may_end_without_padding() {
    let ours = FlowKey { recirc_id: 3, dp_hash: 4, ..frames::key("1234") };
    let frame = frames::bytes("020000000002 020000000001 1234 ff");
    let mut datagram = upcall(&SAME.key(&ours), &frame);
    datagram.pop();
    let len = datagram.len() as u32;
    datagram[..4].copy_from_slice(&len.to_ne_bytes());

    let upcall = Messages(&datagram).find_map(Upcall::read).unwrap();
    assert_eq!((upcall.frame, upcall.key()), (&frame[..], ours));
    let request = written(|out| upcall.context.write_metadata(out, 1));
    assert_eq!(Attributes(&request).get(packet::HASH), Some(&[7; 8][..]));
    let metadata = Attributes(Attributes(&request).get(packet::KEY).unwrap());
    assert_eq!(metadata.map(|(kind, _)| kind).collect::<Vec<_>>(), [key::IN_PORT, key::DP_HASH]);
}

#[test]
fn a_length_that_does_not_fit_ends_the_attributes() {
    for len in [0u16, 3, 9] {
        let mut attributes = written(|out| (1..=2).for_each(|kind| out.put_u32(kind, 0)));
        attributes[8..10].copy_from_slice(&len.to_ne_bytes());
        assert_eq!(Attributes(&attributes).count(), 1);
    }
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn damaged_upcalls_never_panic(
        keys in frames::similar_keys(),
        frame in prop::collection::vec(any::<u8>(), 0..80),
        damage in prop::collection::vec((any::<prop::sample::Index>(), 0..24u8), 1..4),
    ) {
        let mut datagram = upcall(&SAME.key(&keys[0]), &frame);
        for (place, byte) in damage {
            *place.get_mut(&mut datagram) = byte;
            digest(&datagram, &FlowMask(keys[1]));
        }
        digest(&frame, &FlowMask::default());
    }
}
