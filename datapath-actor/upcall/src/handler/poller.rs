//! Tells a handler which of its ports have frames.
//!
//! The ports sit in a level-triggered epoll set of their own. Each round then offers every ready
//! port once, so a flooded one cannot starve another, and a thousand quiet ones cost nothing.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use foldhash::HashMap;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use troupe_datapath::PortSource;
use troupe_vocabulary::ids::IfaceId;

/// Ports beyond this many come first in the next round.
const PORTS_PER_ROUND: usize = 64;

struct EpollSet(Epoll);

impl AsRawFd for EpollSet {
    fn as_raw_fd(&self) -> RawFd {
        self.0.0.as_raw_fd()
    }
}

pub struct Poller {
    set: AsyncFd<EpollSet>,
    sources: HashMap<IfaceId, Arc<dyn PortSource>>,
}

impl Poller {
    #[allow(unsafe_code)]
    pub fn new() -> io::Result<Self> {
        let set = EpollSet(Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?);
        // SAFETY: the set owns its descriptor and never replaces it, and it moves into the `AsyncFd`.
        let set = unsafe { AsyncFd::register_with_interest(set, Interest::READABLE) }?;
        Ok(Self { set, sources: HashMap::default() })
    }

    pub fn source(&self, iface: IfaceId) -> Option<&Arc<dyn PortSource>> {
        self.sources.get(&iface)
    }

    /// Leaves alone the sources that stay.
    pub fn replace_sources(&mut self, wanted: HashMap<IfaceId, Arc<dyn PortSource>>) {
        let only_in = |these: &HashMap<_, Arc<dyn PortSource>>, those: &HashMap<_, _>| {
            let differs = |iface, source| !those.get(iface).is_some_and(|s| Arc::ptr_eq(s, source));
            these.iter().filter(|(i, s)| differs(*i, *s)).map(|(&i, _)| i).collect::<Vec<IfaceId>>()
        };
        let (gone, new) = (only_in(&self.sources, &wanted), only_in(&wanted, &self.sources));
        gone.into_iter().for_each(|iface| self.pause(iface));
        self.sources = wanted;
        new.into_iter().for_each(|iface| self.resume(iface));
    }

    pub fn pause(&self, iface: IfaceId) {
        if let Some(source) = self.sources.get(&iface) {
            // It fails only if the port is paused already.
            _ = self.set.get_ref().0.delete(source.as_fd());
        }
    }

    pub fn resume(&self, iface: IfaceId) {
        let Some(source) = self.sources.get(&iface) else { return };
        let event = EpollEvent::new(EpollFlags::EPOLLIN, u64::from(iface.0));
        match self.set.get_ref().0.add(source.as_fd(), event) {
            Ok(()) | Err(nix::Error::EEXIST) => {}
            Err(error) => tracing::error!("cannot poll datapath port {iface}: {error}"),
        }
    }

    /// Replaces `ready` with at least one port.
    pub fn poll_ready(
        &self,
        task: &mut Context<'_>,
        ready: &mut Vec<IfaceId>,
    ) -> Poll<io::Result<()>> {
        let mut events = [EpollEvent::empty(); PORTS_PER_ROUND];
        loop {
            let mut guard = ready!(self.set.poll_read_ready(task))?;
            match self.set.get_ref().0.wait(&mut events, EpollTimeout::ZERO) {
                Ok(0) => guard.clear_ready(),
                Ok(count) => {
                    ready.clear();
                    ready.extend(
                        events.iter().take(count).map(|event| IfaceId(event.data() as u32)),
                    );
                    return Poll::Ready(Ok(()));
                }
                Err(nix::Error::EINTR) => {}
                Err(error) => return Poll::Ready(Err(error.into())),
            }
        }
    }
}
