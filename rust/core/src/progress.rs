//! The channel between long work and whoever waits for it.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Error, Result};

/// Carries progress and warnings out of long work, and a request to stop into it.
///
/// Pass `&Progress::default()` when nobody is watching.
#[derive(Debug, Default)]
pub struct Progress {
    cancelled: Arc<AtomicBool>,
    label: Mutex<&'static str>,
    done: AtomicUsize,
    total: AtomicUsize,
    warnings: Mutex<Vec<String>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Progress {
    /// Makes the work return [`Error::Interrupted`] soon.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// The current stage's label, its steps done, and its steps in all.
    pub fn status(&self) -> (&'static str, usize, usize) {
        (*lock(&self.label), self.done.load(Relaxed), self.total.load(Relaxed))
    }

    /// Takes the warnings raised so far.
    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.warnings))
    }

    /// For trial work inside a stage: it stops with `self`, but its steps and warnings go unseen.
    pub(crate) fn quiet(&self) -> Self {
        Self { cancelled: Arc::clone(&self.cancelled), ..Self::default() }
    }

    /// Runs `work`, and forgets the warnings that it raises.
    pub(crate) fn without_warnings<T>(&self, work: impl FnOnce() -> T) -> T {
        let earlier = lock(&self.warnings).len();
        let result = work();
        lock(&self.warnings).truncate(earlier);
        result
    }

    pub(crate) fn stage(&self, label: &'static str, total: usize) {
        *lock(&self.label) = label;
        self.done.store(0, Relaxed);
        self.total.store(total, Relaxed);
    }

    pub(crate) fn advance(&self, steps: usize) -> Result<()> {
        self.done.fetch_add(steps, Relaxed);
        self.check()
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Records a warning, once.
    pub(crate) fn warn(&self, message: impl Into<String>) {
        let (message, mut warnings) = (message.into(), lock(&self.warnings));
        if !warnings.contains(&message) {
            warnings.push(message);
        }
    }
}
