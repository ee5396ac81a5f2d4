//! A value that one actor replaces and any number read.

use std::sync::Arc;

use arc_swap::ArcSwap;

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
        Self(View(Arc::new(ArcSwap::from_pointee(value))))
    }

    /// Every load that starts after this returns sees the new value.
    pub fn publish(&self, value: T) {
        self.0.0.store(Arc::new(value));
    }

    pub fn last(&self) -> Arc<T> {
        self.0.load()
    }

    pub fn view(&self) -> View<T> {
        self.0.clone()
    }
}

#[derive(Debug, Default)]
pub struct View<T>(Arc<ArcSwap<T>>);

impl<T> Clone for View<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> View<T> {
    pub fn load(&self) -> Arc<T> {
        self.0.load_full()
    }
}
