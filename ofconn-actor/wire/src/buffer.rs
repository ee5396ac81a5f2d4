//! Big-endian reading that cannot run past the end, and writing.

use std::time::Duration;

use troupe_vocabulary::counter::Traffic;
use troupe_vocabulary::openflow::OfError;

use crate::Result;

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    bytes: &'a [u8],
    /// What too few or too many bytes mean here.
    bad_length: OfError,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], bad_length: OfError) -> Self {
        Self { bytes, bad_length }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.bytes.split_off(..count).ok_or(self.bad_length)
    }

    pub fn skip(&mut self, count: usize) -> Result<&mut Self> {
        self.take(count)?;
        Ok(self)
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.bytes)
    }

    /// Refuses bytes that are left over.
    pub fn end(&self) -> Result<()> {
        require(self.is_empty(), self.bad_length)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.take(N)?.try_into().map_err(|_| self.bad_length)
    }

    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    /// An integer of up to 16 bytes.
    pub fn uint(&mut self, bytes: usize) -> Result<u128> {
        Ok(self.take(bytes)?.iter().fold(0, |value, &byte| value << 8 | u128::from(byte)))
    }

    /// The type and body of an element whose length includes its header and padding.
    pub fn element(&mut self) -> Result<(u16, Self)> {
        let (kind, body) = self.property()?;
        require(body.len() % 8 == 4, self.bad_length)?;
        Ok((kind, body))
    }

    /// The type and body of an element whose length includes its header but not its padding.
    pub fn property(&mut self) -> Result<(u16, Self)> {
        let (kind, length) = (self.u16()?, usize::from(self.u16()?));
        let body = self.take(length.checked_sub(4).ok_or(self.bad_length)?)?;
        self.skip(padding(length))?;
        Ok((kind, Self::new(body, self.bad_length)))
    }
}

pub fn require(condition: bool, otherwise: OfError) -> Result<()> {
    if condition { Ok(()) } else { Err(otherwise) }
}

/// What brings `length` to a multiple of eight.
pub fn padding(length: usize) -> usize {
    length.next_multiple_of(8) - length
}

pub trait Put {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self;
    fn zeros(&mut self, count: usize) -> &mut Self;
    /// Overwrites two bytes with a length.
    fn patch(&mut self, at: usize, length: usize);
    fn position(&self) -> usize;

    fn u8(&mut self, value: u8) -> &mut Self {
        self.bytes(&[value])
    }

    fn u16(&mut self, value: u16) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    fn u32(&mut self, value: u32) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    fn u64(&mut self, value: u64) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    fn uint(&mut self, value: u128, bytes: usize) -> &mut Self {
        self.bytes(&value.to_be_bytes()[16 - bytes..])
    }

    /// Cut between characters so that a NUL ends it.
    fn text(&mut self, text: &str, size: usize) -> &mut Self {
        let kept = text.floor_char_boundary(size - 1);
        self.bytes(&text.as_bytes()[..kept]).zeros(size - kept)
    }

    fn duration(&mut self, span: Duration) -> &mut Self {
        self.u32(span.as_secs().try_into().unwrap_or(u32::MAX)).u32(span.subsec_nanos())
    }

    fn traffic(&mut self, traffic: Traffic) -> &mut Self {
        self.u64(traffic.packets).u64(traffic.bytes)
    }

    fn pad_from(&mut self, start: usize) -> &mut Self {
        self.zeros(padding(self.position() - start))
    }

    /// Writes a structure that has its own length `offset` bytes in.
    fn sized(&mut self, offset: usize, write: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let start = self.position();
        write(self);
        self.patch(start + offset, self.position() - start);
        self
    }

    /// The inverse of [`Reader::element`].
    fn element(&mut self, kind: u16, body: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let start = self.position();
        self.sized(2, |out| body(out.u16(kind).u16(0)).pad_from(start))
    }

    /// The inverse of [`Reader::property`].
    fn property(&mut self, kind: u16, body: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let start = self.position();
        self.sized(2, |out| body(out.u16(kind).u16(0))).pad_from(start)
    }

    fn with(&mut self, write: impl FnOnce(&mut Self)) -> &mut Self {
        write(self);
        self
    }

    fn each<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        write: impl FnMut(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        items.into_iter().fold(self, write)
    }
}

impl Put for Vec<u8> {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.extend_from_slice(bytes);
        self
    }

    fn zeros(&mut self, count: usize) -> &mut Self {
        self.resize(self.len() + count, 0);
        self
    }

    fn patch(&mut self, at: usize, length: usize) {
        self[at..at + 2].copy_from_slice(&(length as u16).to_be_bytes());
    }

    fn position(&self) -> usize {
        self.len()
    }
}

pub type Out = Vec<u8>;
