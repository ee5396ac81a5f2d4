//! The bundles that a connection has opened and not yet committed.

use std::collections::HashMap;

use bytes::Bytes;
use troupe_ofwire::{BundleCommand, BundleControl, Header};
use troupe_vocabulary::openflow::OfError;

/// This limit and the next two are for each connection.
const MAX_BUNDLES: usize = 64;
const MAX_MESSAGES: usize = 1_000_000;
const MAX_BYTES: usize = 128 << 20;
/// For each bundle. Each keeps the tables as they were at its place.
const MAX_PACKET_OUTS: usize = 10_000;

#[derive(Debug, Default)]
struct Bundle {
    flags: u16,
    is_closed: bool,
    /// It outgrew a limit. Committing what fitted would make half a change.
    is_spoiled: bool,
    count: usize,
    packet_outs: usize,
    /// As they came, which takes a sixth of the room of decoded mods.
    messages: Vec<u8>,
}

#[derive(Debug, Default)]
pub struct Bundles(HashMap<u32, Bundle>);

/// The messages of a bundle, in order.
#[derive(Debug)]
pub struct Messages(Bytes);

impl Iterator for Messages {
    type Item = Bytes;

    fn next(&mut self) -> Option<Bytes> {
        Header::peek(&self.0).map(|header| self.0.split_to(header.length))
    }
}

impl Bundles {
    /// Returns the messages if they are to be committed. Any error discards the bundle.
    pub fn control(&mut self, control: BundleControl) -> Result<Option<Messages>, OfError> {
        let BundleControl { id, command, flags } = control;
        match (command, self.0.remove(&id)) {
            (BundleCommand::Open, None) => self.open(id, flags).map(|_| None),
            (BundleCommand::Open, Some(_)) | (_, None) => Err(OfError::BadBundleId),
            (BundleCommand::Discard, _) => Ok(None),
            (BundleCommand::Close, Some(bundle)) if bundle.is_closed => Err(OfError::BundleClosed),
            (_, Some(bundle)) if bundle.flags != flags => Err(OfError::BadBundleFlags),
            (BundleCommand::Close, Some(bundle)) => {
                self.0.insert(id, Bundle { is_closed: true, ..bundle });
                Ok(None)
            }
            (BundleCommand::Commit, Some(bundle)) if bundle.is_spoiled => {
                Err(OfError::BundleFailed)
            }
            (BundleCommand::Commit, Some(bundle)) => Ok(Some(Messages(bundle.messages.into()))),
        }
    }

    /// Opens the bundle if need be.
    pub fn add(
        &mut self,
        (id, flags): (u32, u16),
        message: &[u8],
        is_packet_out: bool,
    ) -> Result<(), OfError> {
        let count: usize = self.0.values().map(|bundle| bundle.count).sum();
        let bytes: usize = self.0.values().map(|bundle| bundle.messages.len()).sum();
        let bundle = self.open(id, flags)?;
        if bundle.is_closed || bundle.flags != flags {
            let error =
                if bundle.is_closed { OfError::BundleClosed } else { OfError::BadBundleFlags };
            self.0.remove(&id);
            return Err(error);
        }
        bundle.packet_outs += usize::from(is_packet_out);
        if count >= MAX_MESSAGES
            || bytes + message.len() > MAX_BYTES
            || bundle.packet_outs > MAX_PACKET_OUTS
        {
            *bundle = Bundle { flags, is_spoiled: true, ..Bundle::default() };
            return Err(OfError::BundleTooLong);
        }
        if !bundle.is_spoiled {
            bundle.count += 1;
            bundle.messages.extend_from_slice(message);
        }
        Ok(())
    }

    fn open(&mut self, id: u32, flags: u16) -> Result<&mut Bundle, OfError> {
        if self.0.len() >= MAX_BUNDLES && !self.0.contains_key(&id) {
            return Err(OfError::OutOfBundles);
        }
        Ok(self.0.entry(id).or_insert_with(|| Bundle { flags, ..Bundle::default() }))
    }
}

#[cfg(test)]
mod tests {
    use BundleCommand::*;
    use OfError::*;

    use super::*;

    const MESSAGE: &[u8] = &[5, 14, 0, 8, 0, 0, 0, 1];

    fn run(
        bundles: &mut Bundles,
        id: u32,
        command: BundleCommand,
    ) -> Result<Option<usize>, OfError> {
        let outcome = bundles.control(BundleControl { id, command, flags: 3 });
        outcome.map(|messages| messages.map(Iterator::count))
    }

    #[test]
    fn a_bundle_is_committed_once() {
        let bundles = &mut Bundles::default();
        (0..3).for_each(|_| bundles.add((1, 3), MESSAGE, false).unwrap());
        assert_eq!(run(bundles, 1, Close), Ok(None));
        assert_eq!(run(bundles, 1, Commit), Ok(Some(3)));
        assert_eq!(run(bundles, 1, Commit), Err(BadBundleId));
    }

    #[test]
    fn a_message_with_other_flags_discards_the_bundle() {
        let bundles = &mut Bundles::default();
        bundles.add((1, 3), MESSAGE, false).unwrap();
        assert_eq!(bundles.add((1, 1), MESSAGE, false), Err(BadBundleFlags));
        assert_eq!(run(bundles, 1, Commit), Err(BadBundleId));
    }

    #[test]
    fn bundles_and_their_messages_are_limited() {
        let bundles = &mut Bundles::default();
        let opened = (0..100).take_while(|&id| run(bundles, id, Open).is_ok()).count();
        assert_eq!((opened, run(bundles, 99, Open)), (MAX_BUNDLES, Err(OutOfBundles)));
        bundles.0.get_mut(&0).unwrap().count = MAX_MESSAGES;
        assert_eq!(bundles.add((1, 3), MESSAGE, false), Err(BundleTooLong));
        assert_eq!(run(bundles, 1, Commit), Err(BundleFailed));
        assert_eq!(run(bundles, 0, Discard), Ok(None));
        assert_eq!(bundles.add((99, 3), MESSAGE, false), Ok(()));
    }
}
