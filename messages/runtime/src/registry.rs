//! The running actors, as the metrics and the CLI see them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use dashmap::DashMap;
use futures::task::AtomicWaker;

#[derive(Debug, Default)]
pub struct ActorStatus {
    pub kind: &'static str,
    pub instance: String,
    pub(super) depth: AtomicUsize,
    pub(super) handled: AtomicU64,
    pub(super) shed: AtomicU64,
    pub(super) restarts: AtomicU64,
    pub(super) mail: AtomicWaker,
    #[cfg(debug_assertions)]
    pub(super) poisoned: std::sync::atomic::AtomicBool,
}

impl ActorStatus {
    pub(super) fn new(kind: &'static str, instance: String) -> Self {
        Self { kind, instance, ..Self::default() }
    }

    /// Makes the actor panic when it next looks for mail. For tests of supervision.
    #[cfg(debug_assertions)]
    pub fn poison(&self) {
        self.poisoned.store(true, Relaxed);
        self.mail.wake();
    }

    pub fn depth(&self) -> usize {
        self.depth.load(Relaxed)
    }

    pub fn handled(&self) -> u64 {
        self.handled.load(Relaxed)
    }

    pub fn shed(&self) -> u64 {
        self.shed.load(Relaxed)
    }

    pub fn restarts(&self) -> u64 {
        self.restarts.load(Relaxed)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Registry(Arc<DashMap<usize, Arc<ActorStatus>>>);

impl Registry {
    pub(super) fn add(&self, status: &Arc<ActorStatus>) {
        self.0.insert(Arc::as_ptr(status).addr(), Arc::clone(status));
    }

    pub(super) fn remove(&self, status: &Arc<ActorStatus>) {
        self.0.remove(&Arc::as_ptr(status).addr());
    }

    /// Sorted by kind and instance.
    pub fn actors(&self) -> Vec<Arc<ActorStatus>> {
        let mut actors: Vec<_> = self.0.iter().map(|entry| Arc::clone(entry.value())).collect();
        actors.sort_by(|a, b| (a.kind, &a.instance).cmp(&(b.kind, &b.instance)));
        actors
    }
}
