//! One protocol of one bridge, for as long as its settings stay the same.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use troupe_config::{IpfixSettings, NetflowSettings, SflowSettings};
use troupe_mail::Sample;
use troupe_views::{Bridge, Export, ExportProtocol, FlowLabel, SampleCookie, Topology, Usage};
use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::time::Time;

use crate::cache::{End, FlowCache};
use crate::ipfix::Ipfix;
use crate::netflow::Netflow;
use crate::sflow::Agent;
use crate::stream::{Moment, Stream};
use crate::transmitter::Transmitter;

/// A device may get its address after the daemon has started.
const AGENT_LOOKUP_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, PartialEq)]
pub enum Settings {
    Sflow(SflowSettings),
    Netflow(NetflowSettings),
    Ipfix(IpfixSettings),
}

impl Settings {
    pub fn of(bridge: &Bridge) -> impl Iterator<Item = Self> {
        let all = bridge.settings.features.export.clone();
        let each = [
            all.sflow.map(Self::Sflow),
            all.netflow.map(Self::Netflow),
            all.ipfix.map(Self::Ipfix),
        ];
        each.into_iter().flatten()
    }

    /// The protocol, its sampling and its targets.
    pub fn outline(&self) -> (ExportProtocol, u32, &[SocketAddr]) {
        match self {
            Self::Sflow(it) => (ExportProtocol::Sflow, it.sampling, &it.targets),
            Self::Netflow(it) => (ExportProtocol::Netflow, 1, &it.targets),
            Self::Ipfix(it) => (ExportProtocol::Ipfix, it.sampling, &it.targets),
        }
    }
}

enum Engine {
    Sflow { agent: Agent, named: Option<String>, next_lookup: Time },
    Netflow(FlowCache, Netflow),
    Ipfix(FlowCache, Ipfix),
}

pub struct Session {
    pub export: Export,
    settings: Settings,
    datapath_id: u64,
    engine: Engine,
    stream: Stream,
    transmitter: Transmitter,
}

impl Session {
    pub fn new(settings: Settings, bridge: &Bridge, export: Export) -> Self {
        let stream = Stream::new(Arc::clone(&export.counters));
        let engine = match &settings {
            Settings::Sflow(it) => Engine::Sflow {
                agent: Agent::new(it, bridge, &stream),
                named: it.agent.clone(),
                next_lookup: Time(0),
            },
            Settings::Netflow(it) => Engine::Netflow(
                FlowCache::new(it.active_timeout, it.cache_max_flows),
                Netflow::new(it, bridge.datapath_id),
            ),
            Settings::Ipfix(it) => Engine::Ipfix(
                FlowCache::new(it.cache_active_timeout, it.cache_max_flows),
                Ipfix::new(it),
            ),
        };
        let name = format!("bridge {:?}: {}", bridge.name, export.protocol.label());
        let transmitter = Transmitter::new(name, &export.collectors);
        Self { export, settings, datapath_id: bridge.datapath_id, engine, stream, transmitter }
    }

    pub fn serves(&self, settings: &Settings, bridge: &Bridge) -> bool {
        self.settings == *settings && self.datapath_id == bridge.datapath_id
    }

    pub fn follow(&mut self, topology: &Topology, bridge: &Bridge) {
        if let Engine::Sflow { agent, .. } = &mut self.engine {
            agent.follow(topology, bridge);
        }
    }

    pub fn sample(&mut self, cookie: SampleCookie, sample: &Sample, now: Time) {
        self.look_up_agent(now);
        match &mut self.engine {
            Engine::Sflow { agent, .. } => agent.sample(cookie, sample, &mut self.stream, now),
            Engine::Netflow(cache, _) | Engine::Ipfix(cache, _) => {
                // It stands for the frames that were passed over.
                let packets = u64::from(cookie.sampling);
                let traffic = Traffic { packets, bytes: packets * sample.length as u64 };
                let key = &sample.key;
                FlowLabel::read(cookie.protocol, cookie.passage, key, |field| field.get(key))
                    .inspect(|&label| cache.add(label, Usage::at(now, traffic)));
            }
        }
        self.transmitter.send_some(&mut self.stream.queue, now);
    }

    pub fn deadline(&self) -> Option<Time> {
        let engine = match &self.engine {
            Engine::Sflow { agent, .. } => agent.deadline(),
            Engine::Netflow(cache, _) | Engine::Ipfix(cache, _) => cache.deadline(),
        };
        let burst = (!self.stream.queue.is_empty()).then_some(self.transmitter.next_burst);
        engine.into_iter().chain(burst).min()
    }

    /// Sends what is due.
    pub fn advance(&mut self, now: Moment) {
        self.encode(now, |cache| cache.expire(now.time));
        self.transmitter.send_some(&mut self.stream.queue, now.time);
    }

    /// Sends all that it holds.
    pub fn finish(mut self, now: Moment) {
        self.encode(now, FlowCache::end_all);
        self.transmitter.send(self.stream.queue.drain(..), now.time);
    }

    fn encode(&mut self, now: Moment, end_flows: impl FnOnce(&mut FlowCache)) {
        self.look_up_agent(now.time);
        let (stream, counters) = (&mut self.stream, &self.export.counters);
        let take_due = |cache: &mut FlowCache| {
            counters.usage.drain().for_each(|(label, usage)| cache.add(label, usage));
            end_flows(cache);
            let overflows = cache.due.iter().filter(|record| record.end == End::CacheFull).count();
            counters.cache_overflows.fetch_add(overflows as u64, Relaxed);
            counters.cached_flows.store(cache.len() as u64, Relaxed);
            std::mem::take(&mut cache.due)
        };
        match &mut self.engine {
            Engine::Sflow { agent, .. } => {
                agent.poll(stream, now.time);
                agent.flush(stream, now.time);
            }
            Engine::Netflow(cache, netflow) => netflow.encode(&take_due(cache), stream, now),
            Engine::Ipfix(cache, ipfix) => {
                // A collector that was away has forgotten them.
                if std::mem::take(&mut self.transmitter.has_failed) {
                    ipfix.repeat_templates();
                }
                ipfix.encode(&mut take_due(cache), stream, now);
            }
        }
    }

    fn look_up_agent(&mut self, now: Time) {
        if let Engine::Sflow { agent, named, next_lookup } = &mut self.engine
            && now >= *next_lookup
        {
            *next_lookup = now + AGENT_LOOKUP_INTERVAL;
            agent.address =
                self.transmitter.agent_address(named.as_deref()).unwrap_or(agent.address);
        }
    }
}
