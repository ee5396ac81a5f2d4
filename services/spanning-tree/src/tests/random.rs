//! Random networks, in which `Network` looks for a loop after every BPDU.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use super::network::{End, Network};
use super::seeded;

const TIME_TO_CONVERGE: usize = 80;

fn live_links(net: &mut Network) -> Vec<[End; 2]> {
    net.links.clone().into_iter().filter(|link| net.spec(link[0]).is_up).collect()
}

fn converge(net: &mut Network) {
    net.run(TIME_TO_CONVERGE);
    net.may_loop = false;
    net.check_for_loops();
    let live = live_links(net);
    assert_eq!(net.islands(&net.forwarding_links()), net.islands(&live));
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn links_come_and_go_and_every_bridge_is_reached_without_a_loop(
        rapid in prop_oneof![vec(Just(true), 2..8), vec(any::<bool>(), 2..8)],
        links in vec((any::<[Index; 2]>(), 1..5u32), 1..14),
        flips in vec(any::<Index>(), 4),
        new_root in any::<Index>(),
    ) {
        let mut net = Network::new(&rapid);
        for ([one, other], cost) in links {
            for end in net.join(one.index(rapid.len()), other.index(rapid.len())) {
                net.spec(end).settings.path_cost = Some(cost);
            }
        }
        net.apply();
        converge(&mut net);
        for flip in flips {
            let link = *flip.get(&net.links);
            let is_up = net.spec(link[0]).is_up;
            // Where a cut parts bridges from their root, RSTP lets its offers circle until they age.
            let live = live_links(&mut net);
            let rest: Vec<_> = live.iter().copied().filter(|other| *other != link).collect();
            net.may_loop = net.islands(&rest) > net.islands(&live);
            net.set_link(link, !is_up);
            converge(&mut net);
        }
        new_root.get_mut(&mut net.nodes).spec.id.priority = 0;
        net.apply();
        converge(&mut net);
    }
}
