//! Bridges joined in memory. After every step, it checks that the forwarding links have no loop.

use std::collections::{BTreeMap, VecDeque};

use troupe_views::{PortRole, SpanningTree, TreeBridgeId, TreePort, TreeTimes};
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::ids::PortId;
use troupe_vocabulary::link::PortState;

use crate::port::PortSpec;
use crate::tree::{BridgeSpec, Tree};

#[derive(Default)]
pub struct Node {
    pub spec: BridgeSpec,
    pub ports: BTreeMap<PortId, PortSpec>,
    pub tree: Tree,
    pub flushes: usize,
    forwarding: Vec<PortId>,
}

/// A bridge, and a port of it.
pub type End = (usize, PortId);

pub struct Network {
    pub nodes: Vec<Node>,
    pub links: Vec<[End; 2]>,
    /// The ends whose BPDUs are lost.
    pub mute: Vec<End>,
    /// Suspends the check for loops.
    pub may_loop: bool,
    in_flight: VecDeque<(End, Vec<u8>)>,
}

impl Network {
    /// `rapid` has each bridge's protocol. The earlier a bridge, the better a root it is.
    pub fn new(rapid: &[bool]) -> Self {
        let times = TreeTimes { message_age: 0, max_age: 20, hello_time: 2, forward_delay: 15 };
        let node = |(&rapid, number)| {
            let id = TreeBridgeId { priority: 0x8000, address: MacAddr::from_u64(number) };
            let spec = BridgeSpec { rapid, id, times, transmit_hold_count: 6 };
            Node { spec, ..Node::default() }
        };
        let nodes = rapid.iter().zip(1..).map(node).collect();
        Self {
            nodes,
            links: Vec::new(),
            mute: Vec::new(),
            may_loop: false,
            in_flight: VecDeque::new(),
        }
    }

    /// A port that leads to no bridge. Like a link, it is there from the next `apply`.
    pub fn add_port(&mut self, bridge: usize) -> End {
        let ports = &mut self.nodes[bridge].ports;
        let ofport = ports.len() as u32 + 1;
        ports.insert(PortId(ofport), PortSpec { ofport, is_up: true, ..Default::default() });
        (bridge, PortId(ofport))
    }

    pub fn join(&mut self, one: usize, other: usize) -> [End; 2] {
        let link = [self.add_port(one), self.add_port(other)];
        self.links.push(link);
        link
    }

    pub fn spec(&mut self, (bridge, port): End) -> &mut PortSpec {
        self.nodes[bridge].ports.entry(port).or_default()
    }

    pub fn set_link(&mut self, link: [End; 2], is_up: bool) {
        link.into_iter().for_each(|end| self.spec(end).is_up = is_up);
        self.apply();
    }

    /// Puts the specs into effect, and delivers BPDUs until there are none. No time passes.
    pub fn apply(&mut self) {
        for node in &mut self.nodes {
            node.tree.configure(node.spec, &node.ports);
            node.forwarding.clear();
        }
        (0..self.nodes.len()).for_each(|bridge| self.collect(bridge));
        self.deliver();
    }

    pub fn run(&mut self, seconds: usize) {
        for bridge in (0..self.nodes.len()).cycle().take(seconds * self.nodes.len()) {
            self.nodes[bridge].tree.tick();
            self.collect(bridge);
            self.deliver();
        }
    }

    fn deliver(&mut self) {
        while let Some(((bridge, port), frame)) = self.in_flight.pop_front() {
            self.nodes[bridge].tree.receive(port, &frame);
            self.collect(bridge);
        }
    }

    fn collect(&mut self, bridge: usize) {
        let node = &mut self.nodes[bridge];
        node.flushes += usize::from(node.tree.take_flush());
        for (port, bpdu) in node.tree.transmit() {
            let mut ways = self.links.iter().flat_map(|&[a, b]| [(a, b), (b, a)]);
            let way = ways.find(|(from, _)| *from == (bridge, port) && !self.mute.contains(from));
            self.in_flight.extend(way.map(|(_, to)| (to, bpdu.encode(node.spec.id.address))));
        }
        let ports = node.tree.view(0).ports.into_iter();
        let open = ports.filter(|(_, port)| port.state == PortState::Forwarding).map(|(id, _)| id);
        if std::mem::replace(&mut node.forwarding, open.collect()) != node.forwarding {
            self.check_for_loops();
        }
    }

    pub fn check_for_loops(&self) {
        let open = self.forwarding_links();
        let loops = open.len() + self.islands(&open) - self.nodes.len();
        assert!(loops == 0 || self.may_loop, "a loop among {open:?}");
    }

    pub fn forwarding_links(&self) -> Vec<[End; 2]> {
        let forwards = |(bridge, port): &End| self.nodes[*bridge].forwarding.contains(port);
        self.links.iter().copied().filter(|link| link.iter().all(forwards)).collect()
    }

    /// How many groups of bridges these links leave.
    pub fn islands(&self, links: &[[End; 2]]) -> usize {
        let mut group: Vec<_> = (0..self.nodes.len()).collect();
        for [(one, _), (other, _)] in links {
            let (from, to) = (group[*one], group[*other]);
            group.iter_mut().filter(|it| **it == from).for_each(|it| *it = to);
        }
        group.iter().enumerate().filter(|(bridge, group)| bridge == *group).count()
    }

    pub fn view(&self, bridge: usize) -> SpanningTree {
        self.nodes[bridge].tree.view(0)
    }

    pub fn port(&self, (bridge, port): End) -> TreePort {
        self.view(bridge).ports[&port]
    }

    pub fn status(&self, end: End) -> (PortRole, PortState) {
        (self.port(end).role, self.port(end).state)
    }

    /// Each bridge's flushes since the last call.
    pub fn take_flushes(&mut self) -> Vec<usize> {
        self.nodes.iter_mut().map(|node| std::mem::take(&mut node.flushes)).collect()
    }
}
