//! A lock for each name, so that those who want the same thing wait for the first to get it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// `L` is a blocking or an async mutex.
#[derive(Default)]
pub struct Locks<L>(Mutex<HashMap<String, Weak<L>>>);

impl<L: Default> Locks<L> {
    pub fn named(&self, name: &str) -> Arc<L> {
        let mut locks = lock(&self.0);
        locks.retain(|_, lock| lock.strong_count() > 0);
        let entry = locks.entry(name.to_owned()).or_default();
        let lock = entry.upgrade().unwrap_or_default();
        *entry = Arc::downgrade(&lock);
        lock
    }
}

/// For data that a panic cannot leave half changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
