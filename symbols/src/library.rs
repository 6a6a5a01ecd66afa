//! A finder with a memory: each module is asked for once, however many threads want it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crash::{Release, SymbolStatus};

use crate::build::Build;
use crate::{Finder, Wanted};

/// Each build holds a few mappings, of which a process may have only so many.
const MAX_BUILDS: usize = 4096;
const RETRY_MISSING: Duration = Duration::from_secs(60);
const RETRY_UNAVAILABLE: Duration = Duration::from_secs(5);

/// Remembers what a finder has answered. A miss is asked again after a while.
pub struct Library {
    pub finder: Arc<dyn Finder>,
    answers: Mutex<HashMap<Wanted, Arc<OnceLock<Answer>>>>,
    releases: Mutex<HashMap<Wanted, Arc<[Release]>>>,
}

struct Answer {
    build: Arc<Build>,
    expires: Option<Instant>,
}

impl Library {
    pub fn new(finder: Arc<dyn Finder>) -> Self {
        Self { finder, answers: Mutex::default(), releases: Mutex::default() }
    }

    /// Drops every answer.
    pub fn forget(&self) {
        self.answers.lock().unwrap_or_else(PoisonError::into_inner).clear();
        self.releases.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }

    /// What the files of the module's build were sent as.
    pub fn releases(&self, wanted: &Wanted) -> Arc<[Release]> {
        let mut known = self.releases.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(releases) = known.get(wanted) {
            return releases.clone();
        }
        if known.len() >= MAX_BUILDS {
            known.clear();
        }
        known.entry(wanted.clone()).or_insert(self.finder.releases(wanted).into()).clone()
    }

    /// Blocks while the finder does. A build that was not found has no caches.
    pub fn build(&self, wanted: &Wanted) -> Arc<Build> {
        self.slot(wanted).get_or_init(|| self.ask(wanted)).build.clone()
    }

    fn slot(&self, wanted: &Wanted) -> Arc<OnceLock<Answer>> {
        let mut answers = self.answers.lock().unwrap_or_else(PoisonError::into_inner);
        let is_fresh = |slot: &&Arc<OnceLock<Answer>>| {
            slot.get().and_then(|answer| answer.expires).is_none_or(|at| Instant::now() < at)
        };
        if let Some(slot) = answers.get(wanted).filter(is_fresh) {
            return slot.clone();
        }
        if answers.len() >= MAX_BUILDS {
            answers.clear();
        }
        answers.entry(wanted.clone()).insert_entry(Arc::default()).get().clone()
    }

    fn ask(&self, wanted: &Wanted) -> Answer {
        let mut found = self.finder.find(wanted);
        let mut build = Build::open(found.clone());
        // One finder of a chain may hold the binary, and another the debug file that it names.
        let lacks_link = wanted.debug_id.is_none() && !build.has_debug_info();
        if let Some(info) = build.caches().first().map(|cache| cache.info())
            && let Some(debug_id) = info.debug_id.as_deref().filter(|_| lacks_link)
        {
            let more = self.finder.find(&Wanted {
                debug_id: Some(debug_id.into()),
                debug_file: info.debug_file.as_deref().map(Into::into),
                code_id: info.code_id.as_deref().map(Into::into),
                product: None,
                version: None,
                ..wanted.clone()
            });
            found.caches.extend(more.caches);
            found.unavailable = found.unavailable.or(more.unavailable);
            build = Build::open(found);
        }
        let retry = match build.status(true) {
            _ if build.unavailable.is_some() => Some(RETRY_UNAVAILABLE),
            SymbolStatus::Found => None,
            _ => Some(RETRY_MISSING),
        };
        Answer { build: Arc::new(build), expires: retry.map(|after| Instant::now() + after) }
    }
}
