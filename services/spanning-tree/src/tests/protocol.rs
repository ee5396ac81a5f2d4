use std::time::Duration;

use troupe_views::PortRole::*;
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::link::PortState::*;
use troupe_vocabulary::time::Time;

use super::network::{End, Network};
use crate::bpdu::Bpdu;
use crate::flushes::Flushes;
use crate::publication::defer_openings;
use crate::tree::MAX_BPDUS_PER_TICK;

/// The links are 0-1, 0-2 and 1-2.
fn triangle(rapid: [bool; 3]) -> (Network, [[End; 2]; 3]) {
    let mut net = Network::new(&rapid);
    let links = [net.join(0, 1), net.join(0, 2), net.join(1, 2)];
    net.apply();
    (net, links)
}

#[test]
fn rstp_converges_and_heals_without_waiting_for_a_timer() {
    let (mut net, [left, right, base]) = triangle([true; 3]);
    assert_eq!(net.forwarding_links(), [left, right]);
    assert_eq!(net.status(base[1]), (Alternate, Discarding));
    net.run(10);
    net.take_flushes();
    net.run(60);
    assert_eq!(net.take_flushes(), [0, 0, 0]);

    net.set_link(left, false);
    assert_eq!(net.forwarding_links(), [right, base]);
    assert_eq!((net.view(1).root, net.view(1).root_path_cost), (net.view(0).id, 4000));
    assert!(!net.take_flushes().contains(&0));
    net.run(5);
    net.set_link(left, true);
    assert_eq!(net.forwarding_links(), [left, right]);
}

#[test]
fn stp_waits_two_forward_delays_and_acknowledges_a_change() {
    let (mut net, [left, right, base]) = triangle([false; 3]);
    net.run(14);
    assert_eq!(net.status(left[1]), (Root, Discarding));
    net.run(15);
    assert_eq!(net.status(left[1]), (Root, Learning));
    net.run(1);
    assert_eq!(net.forwarding_links(), [left, right]);

    net.run(100);
    net.take_flushes();
    let sent = net.port(base[1]).bpdus.sent;
    net.set_link(right, false);
    net.run(29);
    assert_eq!(net.forwarding_links(), [left]);
    net.run(100);
    assert_eq!(net.forwarding_links(), [left, base]);
    assert_eq!(net.port(base[1]).bpdus.sent, sent + 1, "one notification is enough");
    assert!(!net.take_flushes().contains(&0));
    net.run(60);
    assert_eq!(net.take_flushes(), [0, 0, 0]);
}

#[test]
fn only_the_port_towards_an_stp_bridge_falls_back_and_it_returns_with_the_link() {
    let (mut net, [left, right, _]) = triangle([true, true, false]);
    net.nodes[2].spec.id.priority = 0;
    net.apply();
    net.run(60);
    assert_eq!([left[0], right[0]].map(|end| net.port(end).rapid), [true, false]);
    assert_eq!(net.forwarding_links().len(), 2);
    net.set_link(right, false);
    net.nodes[2].spec.rapid = true;
    net.set_link(right, true);
    assert!(net.port(right[0]).rapid && net.forwarding_links().contains(&right));
}

#[test]
fn a_slow_link_is_left_for_two_fast_ones() {
    for (rapid, slow_cost) in [(true, 200_000), (false, 19)] {
        let (mut net, [left, right, base]) = triangle([rapid; 3]);
        net.spec(right[1]).megabits = Some(100);
        net.apply();
        net.run(60);
        assert_eq!(net.port(right[1]).path_cost, slow_cost);
        assert_eq!(net.forwarding_links(), [left, base]);
    }
}

#[test]
fn costs_and_priorities_choose_the_tree_and_change_live() {
    let (mut net, [left, right, base]) = triangle([true; 3]);
    net.spec(right[1]).settings.path_cost = Some(4001);
    net.apply();
    net.run(2);
    assert_eq!(net.forwarding_links(), [left, base]);

    let twin = net.join(0, 1);
    net.spec(twin[0]).settings.priority = 0x70;
    net.apply();
    net.run(2);
    assert_eq!(net.forwarding_links(), [base, twin]);

    net.nodes[2].spec.id.priority = 0x1000;
    net.apply();
    net.run(2);
    assert_eq!(net.forwarding_links(), [right, base]);
}

#[test]
fn hosts_come_and_go_without_a_topology_change() {
    let (mut net, _) = triangle([true; 3]);
    net.run(10);
    net.take_flushes();
    let [declared, detected] = [net.add_port(1), net.add_port(1)];
    net.spec(declared).settings.admin_edge = true;
    net.apply();
    assert_eq!([declared, detected].map(|end| net.port(end).state), [Forwarding, Discarding]);
    net.run(3);
    assert_eq!(net.status(detected), (Designated, Forwarding));
    net.set_link([declared, detected], false);
    assert_eq!(net.take_flushes(), [0, 0, 0]);
}

#[test]
fn a_cable_between_two_edge_ports_of_one_bridge_is_blocked() {
    let mut net = Network::new(&[true]);
    let cable = [net.add_port(0), net.add_port(0)];
    net.apply();
    net.run(4);
    let (_, bpdu) = (0..2)
        .find_map(|_| {
            net.nodes[0].tree.tick();
            net.nodes[0].tree.transmit().first().copied()
        })
        .unwrap();
    net.nodes[0].tree.receive(cable[1].1, &bpdu.encode(MacAddr::ZERO));
    net.links.push(cable);
    net.run(60);
    assert_eq!(net.status(cable[1]), (Backup, Discarding));
    assert!(!net.port(cable[1]).is_edge);
}

#[test]
fn a_link_that_carries_bpdus_one_way_stays_blocked() {
    let (mut net, [_, _, base]) = triangle([true; 3]);
    net.spec(base[1]).settings.auto_edge = false;
    net.apply();
    net.run(10);
    net.mute.push(base[0]);
    net.run(60);
    assert_eq!(net.status(base[1]), (Designated, Forwarding));
    assert!(!net.forwarding_links().contains(&base));
}

#[test]
fn a_shared_link_takes_no_agreement() {
    let mut net = Network::new(&[true; 2]);
    let link = net.join(0, 1);
    net.spec(link[0]).settings.point_to_point = false;
    net.apply();
    net.run(19);
    assert_eq!(net.status(link[0]), (Designated, Discarding));
    net.run(3);
    assert_eq!(net.forwarding_links(), [link]);
}

#[test]
fn every_port_gets_a_number_of_its_own() {
    let mut net = Network::new(&[true]);
    let ends = [4095, 4096, 65279, 7].map(|ofport| {
        let end = net.add_port(0);
        net.spec(end).ofport = ofport;
        end
    });
    net.apply();
    assert_eq!(ends.map(|end| net.port(end).id), [0x8fff, 0x8ffe, 0x8ffd, 0x8007]);
}

#[test]
fn malformed_and_excess_bpdus_are_counted_and_ignored() {
    let (mut net, [[_, end], ..]) = triangle([true; 3]);
    net.run(1);
    let (before, frame) = (net.port(end).bpdus, Bpdu::Notification.encode(MacAddr::ZERO));
    let tree = &mut net.nodes[end.0].tree;
    tree.tick();
    tree.receive(end.1, &frame[..20]);
    (0..MAX_BPDUS_PER_TICK + 5).for_each(|_| tree.receive(end.1, &frame));
    let now = net.port(end).bpdus;
    assert_eq!((now.received - before.received, now.malformed, now.excess), (100, 1, 5));
}

#[test]
fn the_new_root_port_opens_only_after_the_old_one_has_closed() {
    let (mut net, [_, right, base]) = triangle([true; 3]);
    let old = net.view(2);
    net.spec(right[1]).settings.path_cost = Some(9000);
    net.apply();
    let (mut first, mut second) = (net.view(2), net.view(2));
    assert!(defer_openings(Some(&old), &mut first));
    assert!(first.ports.values().all(|port| port.state == Discarding));
    assert!(!defer_openings(Some(&first), &mut second));
    assert_eq!(second.ports[&base[1].1].state, Forwarding);
}

#[test]
fn flushes_are_spaced_out_and_the_last_is_not_lost() {
    let at = |millis| Time(0) + Duration::from_millis(millis);
    let mut flushes = Flushes::default();
    flushes.ask();
    assert!(flushes.begin(at(0)));
    (0..3).for_each(|_| flushes.ask());
    assert!(!flushes.begin(at(900)));
    flushes.finish(at(1000));
    assert!(!flushes.begin(at(1499)) && flushes.begin(at(1500)));
    flushes.finish(at(1500));
    assert_eq!((flushes.deadline(), flushes.count), (None, 2));
}
