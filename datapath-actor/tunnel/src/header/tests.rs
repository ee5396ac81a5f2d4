use std::net::IpAddr;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use troupe_config::Encapsulation::{Geneve, Gre, Vxlan};

use super::*;

const FRAME: [u8; 14] = [0xee; 14];

fn key_of(encapsulation: Encapsulation, header: &[u8]) -> Result<u32, DropReason> {
    let packet = [header, &FRAME].concat();
    unwrap(encapsulation, &packet).inspect(|inner| assert_eq!(inner.frame, FRAME)).map(|it| it.key)
}

#[test]
fn optional_parts_are_skipped() {
    assert_eq!(key_of(Vxlan, &[0x88, 0, 1, 2, 0, 0, 7, 9]), Ok(7));
    assert_eq!(
        key_of(Geneve, &[3, 0, 0x65, 0x58, 0, 1, 0, 0, 1, 2, 3, 1, 9, 9, 0x99, 9, 1, 2, 4, 0]),
        Ok(256)
    );
    assert_eq!(key_of(Gre, &[0x30, 0, 0x65, 0x58, 0, 0, 0, 5, 0, 0, 0, 6]), Ok(5));
}

#[test]
fn what_cannot_be_understood_is_refused() {
    let malformed: [(_, &[u8]); 9] = [
        (Vxlan, &[0; 8]),
        (Vxlan, &[8, 0, 0, 0, 0, 0, 0]),
        (Geneve, &[0x40, 0, 0x65, 0x58, 0, 0, 0, 0]),
        (Geneve, &[0, 0x80, 0x65, 0x58, 0, 0, 0, 0]),
        (Geneve, &[0, 0, 8, 0, 0, 0, 0, 0]),
        (Geneve, &[1, 0, 0x65, 0x58, 0, 0, 0, 0, 1, 2, 3, 1]),
        (Gre, &[0, 1, 0x65, 0x58]),
        (Gre, &[0, 0, 8, 0]),
        (Gre, &[0x80, 0, 0x65, 0x58, 1, 2, 0, 0]),
    ];
    for (encapsulation, header) in malformed {
        assert_eq!(key_of(encapsulation, header), Err(DropReason::TunnelMalformed), "{header:?}");
    }
    for (flags, kind) in [(0x40, 3), (0, 0x83)] {
        let header = [1, flags, 0x65, 0x58, 0, 0, 0, 0, 1, 2, kind, 0];
        assert_eq!(key_of(Geneve, &header), Err(DropReason::TunnelCriticalOption));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_wrapped_frame_comes_back_and_a_damaged_one_causes_no_panic(
        encapsulation in select(&[Vxlan, Geneve, Gre][..]),
        key in prop_oneof![0..2u32, 0..1u32 << 24],
        checksum: bool,
        frame in vec(any::<u8>(), 14..80),
        (place, byte, cut) in (0..12usize, any::<u8>(), 0..100usize),
    ) {
        let (remote, udp_port) = (IpAddr::from([192, 0, 2, 1]), u16::from(encapsulation != Gre));
        let header = TunnelHeader {
            remote, local: Some(remote), key: key.into(), udp_port, ttl: 1, tos: 0, dont_fragment: false, checksum,
        };
        let mut packet = Vec::new();
        wrap(&mut packet, encapsulation, &header, &frame);
        prop_assert_eq!(packet.len(), len(&header) + frame.len());
        let expected = Inner { key, frame: &frame, offload: Offload::default() };
        prop_assert_eq!(unwrap(encapsulation, &packet), Ok(expected));

        packet[place] = byte;
        packet.truncate(cut);
        if let Ok(inner) = unwrap(encapsulation, &packet) {
            prop_assert!(inner.frame.len() >= ETHERNET_HEADER_LEN);
        }
    }
}
