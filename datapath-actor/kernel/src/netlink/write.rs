//! Builds requests one after another, so that one system call sends many.

use super::{ATTRIBUTE_HEADER_LEN, MESSAGE_HEADER_LEN};

/// The most that an attribute's 16-bit length allows. Callers keep to it.
pub const MAX_PAYLOAD: usize = u16::MAX as usize - ATTRIBUTE_HEADER_LEN;

/// One of the openvswitch module's generic netlink families.
#[derive(Clone, Copy, Debug)]
pub struct Family {
    pub id: u16,
    pub version: u8,
}

#[derive(Debug, Default)]
pub struct Writer {
    bytes: Vec<u8>,
    /// Where the open message starts.
    message: usize,
    sequence: u32,
}

impl Writer {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
    }

    /// Opens a request, and returns the number that its replies will carry.
    pub fn begin(&mut self, kind: u16, flags: u16, family_header: &[u8]) -> u32 {
        // Upcalls and notifications have the number zero.
        self.sequence = self.sequence.checked_add(1).unwrap_or(1);
        self.message = self.bytes.len();
        let mut header = [0; MESSAGE_HEADER_LEN];
        header[4..6].copy_from_slice(&kind.to_ne_bytes());
        header[6..8].copy_from_slice(&(flags | libc::NLM_F_REQUEST as u16).to_ne_bytes());
        header[8..12].copy_from_slice(&self.sequence.to_ne_bytes());
        self.bytes.extend_from_slice(&header);
        self.bytes.extend_from_slice(family_header);
        self.sequence
    }

    pub fn begin_ovs(&mut self, family: Family, command: u8, flags: u16, datapath: u32) -> u32 {
        let [a, b, c, d] = datapath.to_ne_bytes();
        self.begin(family.id, flags, &[command, family.version, 0, 0, a, b, c, d])
    }

    pub fn end(&mut self) {
        let len = (self.bytes.len() - self.message) as u32;
        self.bytes[self.message..][..4].copy_from_slice(&len.to_ne_bytes());
    }

    /// Takes back the open request.
    pub fn abandon(&mut self) {
        self.bytes.truncate(self.message);
    }

    /// Writes an attribute whose payload is whatever `fill` writes.
    pub fn nest<T>(&mut self, kind: u16, fill: impl FnOnce(&mut Self) -> T) -> T {
        let start = self.bytes.len();
        let [kind_a, kind_b] = kind.to_ne_bytes();
        self.bytes.extend_from_slice(&[0, 0, kind_a, kind_b]);
        let result = fill(self);
        let len = (self.bytes.len() - start) as u16;
        self.bytes[start..][..2].copy_from_slice(&len.to_ne_bytes());
        self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
        result
    }

    /// Adds to the payload of the open attribute.
    pub fn extend(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub fn put(&mut self, kind: u16, payload: &[u8]) {
        self.put_parts(kind, &[payload]);
    }

    pub fn put_parts(&mut self, kind: u16, parts: &[&[u8]]) {
        self.nest(kind, |out| parts.iter().for_each(|part| out.extend(part)));
    }

    pub fn put_u32(&mut self, kind: u16, value: u32) {
        self.put(kind, &value.to_ne_bytes());
    }

    pub fn put_text(&mut self, kind: u16, text: &str) {
        self.put_parts(kind, &[text.as_bytes(), &[0]]);
    }
}
