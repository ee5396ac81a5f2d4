//! How BPDUs leave.

use std::sync::Arc;

use tokio::sync::oneshot;
use tracing::error;
use troupe_datapath::FrameSender;
use troupe_mail::{HandlerMessage, Handlers, Injection, rank};
use troupe_views::Iface;
use troupe_vocabulary::MacAddr;
use troupe_vocabulary::counter::{Account, Traffic};
use troupe_vocabulary::openflow::{OfAction, PacketOut, port};
use troupe_vocabulary::time::Time;

use crate::bpdu::Bpdu;

pub type MakeSender = dyn Fn() -> Result<Box<dyn FrameSender>, String> + Send + Sync;

pub struct Transmitter {
    make_sender: Arc<MakeSender>,
    sender: Option<Box<dyn FrameSender>>,
    handlers: Handlers<rank::SpanningTree>,
}

impl Transmitter {
    pub fn new(make_sender: Arc<MakeSender>, handlers: Handlers<rank::SpanningTree>) -> Self {
        Self { make_sender, sender: None, handlers }
    }

    /// `bridge` is the source of the frame if the interface has no address.
    pub fn send(&mut self, iface: &Iface, bridge: MacAddr, bpdu: &Bpdu) {
        let own = iface.link().map(|link| link.mac).filter(|&mac| mac != MacAddr::ZERO);
        let frame = bpdu.encode(own.unwrap_or(bridge));
        if !iface.kind.has_device() {
            return self.send_through_pipeline(iface, frame);
        }
        if self.sender.is_none() {
            let opened = (self.make_sender)();
            self.sender = opened.inspect_err(|cause| error!("cannot send BPDUs: {cause}")).ok();
        }
        if let Some(sender) = &mut self.sender {
            sender.send(&[(iface.id, &frame)]);
            iface.counters.tx.credit(Traffic::one(frame.len()), Time::now());
        }
    }

    /// Only translation knows what lies beyond a patch or tunnel port.
    fn send_through_pipeline(&self, iface: &Iface, frame: Vec<u8>) {
        let actions = Box::new([OfAction::output(iface.ofport)]);
        let packet = Box::new(PacketOut { in_port: port::CONTROLLER, actions, frame });
        let injection = Injection::PacketOut { bridge: iface.bridge, packet, tables: None };
        if let Some(handler) = self.handlers.of(iface.id) {
            handler.offer(HandlerMessage::Inject { injection, done: oneshot::channel().0 });
        }
    }
}
