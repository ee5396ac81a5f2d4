use proptest::collection::vec;
use proptest::prelude::*;
use troupe_views::{PortRole, PriorityVector, TreeBridgeId, TreeTimes};
use troupe_vocabulary::MacAddr;

use super::network::Network;
use super::seeded;
use crate::bpdu::{Bpdu, Message, flag};

const SOURCE: MacAddr = MacAddr([2, 0, 0, 0, 0, 9]);

fn message(flags: u8) -> Message {
    let id = |priority, address| TreeBridgeId { priority, address: MacAddr::from_u64(address) };
    Message {
        flags,
        vector: PriorityVector {
            root: id(0x1000, 1),
            cost: 2000,
            bridge: id(0x8000, 2),
            port: 0x8003,
        },
        times: TreeTimes { message_age: 1, max_age: 20, hello_time: 2, forward_delay: 15 },
    }
}

fn samples() -> [Bpdu; 3] {
    let proposal = Bpdu::Rapid(PortRole::Designated, message(flag::PROPOSAL));
    [proposal, Bpdu::Config(message(flag::CHANGE_ACK)), Bpdu::Notification]
}

#[test]
fn each_kind_has_the_bytes_of_the_standard() {
    let body = "1000000000000001000007d0800000000000000280030100140002000f00";
    let expected = [
        format!("0027424203000002020e{body}00"),
        format!("00264242030000000080{body}"),
        "000742420300000080".to_owned(),
    ];
    for (bpdu, expected) in samples().into_iter().zip(expected) {
        let frame = bpdu.encode(SOURCE);
        let hex: String = frame.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(hex, format!("0180c2000000020000000009{expected:0<96}"));
        assert_eq!(Bpdu::decode(&frame), Some(bpdu));

        let end = 14 + usize::from(frame[13]);
        assert_eq!(Bpdu::decode(&frame[..end]), Some(bpdu));
        assert!((0..end).all(|length| Bpdu::decode(&frame[..length]).is_none()));
        let tagged =
            |vid| Bpdu::decode(&[&frame[..12], &[0x81, 0, 0xe0, vid], &frame[12..]].concat());
        assert_eq!([tagged(0), tagged(5)], [Some(bpdu), None]);
    }
}

#[test]
fn a_configuration_that_has_outlived_its_max_age_is_malformed() {
    let mut old = message(0);
    old.times.message_age = old.times.max_age;
    assert_eq!(Bpdu::decode(&Bpdu::Config(old).encode(SOURCE)), None);
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_network_recovers_from_any_bpdus(
        frames in vec((0..3usize, vec((12..53usize, prop_oneof![Just(0), Just(255), any::<u8>()]), 0..6)), 1..40),
        rapid in any::<bool>(),
    ) {
        let mut net = Network::new(&[rapid; 2]);
        let (link, (_, port)) = (net.join(0, 1), net.add_port(1));
        net.apply();
        for (kind, damage) in frames {
            let mut frame = samples()[kind].encode(SOURCE);
            damage.into_iter().for_each(|(at, byte)| frame[at] = byte);
            net.nodes[1].tree.receive(port, &frame);
            net.run(kind % 2);
        }
        // The longest times that a BPDU can set take this long to run out.
        for _ in 0..140 {
            if net.view(1).root == net.view(0).id && net.forwarding_links() == [link] {
                return Ok(());
            }
            net.run(10);
        }
        prop_assert!(false, "{:?}", net.view(1));
    }
}
