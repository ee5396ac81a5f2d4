//! Asks the module what it can do, without changing anything.
//!
//! The module checks a request to change a flow before it looks for the datapath. So a request
//! that names no datapath is answered "no such device" if the module understood it, and "invalid"
//! if not.

use std::io;

use troupe_datapath::{Error, Result};
use troupe_vocabulary::flow::{Action, Field, FlowKey, TunnelHeader, VLAN_PRESENT, ethertype};

use crate::abi::{command, flow, key};
use crate::codec::{ActionUpcalls, Features, NoActionUpcalls, Shape, write_actions};
use crate::module::{Module, control_channel};
use crate::netlink::{ACK, Channel, Writer};
use crate::{failed, is_gone};

pub fn features(module: &Module) -> Result<Features> {
    let probe = || {
        let mut prober = Prober { module, channel: control_channel()? };
        prober.has_flow_ids()?.then(|| prober.features()).transpose()
    };
    let features = probe().map_err(failed("use the openvswitch kernel module"))?;
    tracing::debug!("the openvswitch module has {features:?}");
    features.ok_or_else(|| {
        Error::Unavailable("the openvswitch kernel module lacks flow ids (Linux 4.0)".into())
    })
}

/// Has every tunnelled frame measured.
struct CheckAll;

impl ActionUpcalls for CheckAll {
    fn samples(&self) -> u32 {
        NoActionUpcalls.samples()
    }

    fn oversized(&self, _: &TunnelHeader) -> Option<(usize, u32)> {
        Some((1, self.samples()))
    }
}

struct Prober<'a> {
    module: &'a Module,
    channel: Channel,
}

impl Prober<'_> {
    fn features(&mut self) -> io::Result<Features> {
        let output = Action::Output(Default::default());
        let header = TunnelHeader {
            remote: [192, 0, 2, 1].into(),
            local: None,
            key: 0,
            udp_port: 0,
            ttl: 1,
            tos: 0,
            dont_fragment: true,
            checksum: false,
        };
        Ok(Features {
            check_len: self.runs(&[Action::Encapsulate(Default::default(), header.into())])?,
            clone: self.runs(&[Action::Clone([output.clone()].into()), output])?,
            hash: self.runs(&[Action::Hash { basis: 0 }, Action::Recirculate(1)])?,
            masked_set: self.runs(&[Action::set(Field::NwTtl, 1, 0xff)])?,
            mpls: self.runs(&[Action::PushMpls { ethertype: ethertype::MPLS, lse: 0 }])?,
            stacked_tags: self
                .runs(&[Action::PushVlan { tpid: ethertype::QINQ, tci: VLAN_PRESENT }])?,
        })
    }

    fn has_flow_ids(&mut self) -> io::Result<bool> {
        self.understands(|out| out.put(flow::UFID, &[0; 16]))
    }

    fn runs(&mut self, actions: &[Action]) -> io::Result<bool> {
        let shape = Shape::of_frame(&FlowKey { eth_type: ethertype::IPV4, ..FlowKey::default() });
        self.understands(|out| {
            out.nest(flow::KEY, |out| {
                out.put(key::ETHERNET, &[0; 12]);
                out.put(key::ETHERTYPE, &ethertype::IPV4.to_be_bytes());
                // Older modules set IP fields only if the protocol is known. This one has no ports.
                out.put(key::IPV4, &[0, 0, 0, 0, 0, 0, 0, 0, 253, 0, 0, 0]);
            });
            out.nest(flow::ACTIONS, |out| {
                write_actions(out, actions, shape, Features::ALL, &CheckAll)
            });
        })
    }

    fn understands(&mut self, attributes: impl FnOnce(&mut Writer)) -> io::Result<bool> {
        let answer = self.channel.order(|out| {
            let request = out.begin_ovs(self.module.flow, command::SET, ACK, 0);
            // Keeps the refusal out of the kernel's log.
            out.put(flow::PROBE, &[]);
            attributes(out);
            request
        });
        match answer {
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Ok(false),
            Err(error) if !is_gone(&error) => Err(error),
            _ => Ok(true),
        }
    }
}
