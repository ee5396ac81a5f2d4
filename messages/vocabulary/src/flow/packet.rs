//! A frame on its way through a handler.

use super::FlowKey;

/// Work that the sender left undone, as a virtio-net header describes it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offload {
    /// `VIRTIO_NET_HDR_F_*`.
    pub flags: u8,
    /// `VIRTIO_NET_HDR_GSO_*`.
    pub gso_type: u8,
    pub header_len: u16,
    pub gso_size: u16,
    /// It counts from the start of the frame, tags included.
    pub csum_start: u16,
    pub csum_offset: u16,
}

#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    pub key: &'a FlowKey,
    /// From the destination address on, with any VLAN tags in place.
    pub frame: &'a [u8],
    pub offload: Offload,
    /// Opaque: what the datapath said about the frame, and wants back when it is executed or its
    /// flow is cached. Empty for a frame that no datapath delivered.
    pub context: &'a [u8],
}

impl Packet<'_> {
    pub fn to_owned(self) -> OwnedPacket {
        OwnedPacket {
            key: *self.key,
            frame: self.frame.to_vec(),
            offload: self.offload,
            context: self.context.to_vec(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct OwnedPacket {
    pub key: FlowKey,
    pub frame: Vec<u8>,
    pub offload: Offload,
    pub context: Vec<u8>,
}

impl OwnedPacket {
    pub fn borrow(&self) -> Packet<'_> {
        Packet { key: &self.key, frame: &self.frame, offload: self.offload, context: &self.context }
    }
}
