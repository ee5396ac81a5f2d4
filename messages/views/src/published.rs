//! A value that one actor replaces and any number read.

use std::sync::Arc;

use arc_swap::ArcSwap;
use futures::Stream;
use tokio::sync::Notify;

/// The owner's end. It is cloned only to hand it to the owner's respawned self.
#[derive(Debug, Default)]
pub struct Publisher<T>(View<T>);

impl<T> Clone for Publisher<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Publisher<T> {
    pub fn new(value: T) -> Self {
        Self(View(Arc::new(Shared {
            value: ArcSwap::from_pointee(value),
            replaced: Notify::new(),
        })))
    }

    /// Every load that starts after this returns sees the new value.
    pub fn publish(&self, value: T) {
        self.0.0.value.store(Arc::new(value));
        self.0.0.replaced.notify_waiters();
    }

    pub fn last(&self) -> Arc<T> {
        self.0.load()
    }

    pub fn view(&self) -> View<T> {
        self.0.clone()
    }
}

#[derive(Debug, Default)]
struct Shared<T> {
    value: ArcSwap<T>,
    replaced: Notify,
}

#[derive(Debug, Default)]
pub struct View<T>(Arc<Shared<T>>);

impl<T> Clone for View<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> View<T> {
    pub fn load(&self) -> Arc<T> {
        self.0.value.load_full()
    }

    /// For a reader that the owner does not know of. One item stands for any number of new values.
    pub fn changes(&self) -> impl Stream<Item = ()> + use<T> {
        futures::stream::unfold((self.clone(), self.load()), async |(view, seen)| {
            let replaced = view.0.replaced.notified();
            match Arc::ptr_eq(&seen, &view.load()) {
                true => replaced.await,
                false => drop(replaced),
            }
            let latest = view.load();
            Some(((), (view, latest)))
        })
    }
}
