//! Resolved and demangled frames, remembered by build and offset.

use std::sync::{Mutex, PoisonError};
use std::thread::{self, ThreadId};

use crash::Frame;
use native::names;
use rustc_hash::FxHashMap;
use symbols::Build;

use crate::variables::Sites;

/// A cache starts afresh when it passes this many bytes.
const MAX_BYTES: usize = 4 << 20;
const MAX_IDLE_CACHES: usize = 64;

#[derive(Default)]
pub struct FrameCache {
    frames: FxHashMap<(u64, u32), Vec<Frame>>,
    bytes: usize,
    pub sites: Sites,
}

impl FrameCache {
    /// Adds to `stack` the calls at `instruction`, each a copy of `frame` with the names filled in.
    /// Where the symbols name nothing, adds `frame` as it is.
    pub fn expand(
        &mut self,
        build: &Build,
        instruction: u32,
        frame: Frame,
        stack: &mut Vec<Frame>,
    ) {
        let Some((outermost, inlined)) = self.frames_at(build, instruction).split_last() else {
            return stack.push(frame);
        };
        let named = |call: &Frame, frame: Frame| Frame {
            function: call.function.clone().or(frame.function),
            function_offset: None,
            file: call.file.clone(),
            line: call.line,
            inline: call.inline,
            matched_by_name: call.matched_by_name,
            ..frame
        };
        stack.extend(
            inlined.iter().map(|call| named(call, Frame { signal: false, ..frame.clone() })),
        );
        stack.push(named(outermost, frame));
    }

    pub fn frames_at(&mut self, build: &Build, offset: u32) -> &[Frame] {
        if build.caches().is_empty() {
            return &[];
        }
        if self.bytes > MAX_BYTES {
            *self = Self::default();
        }
        self.frames.entry((build.serial, offset)).or_insert_with(|| {
            let frames = build.frames_at(offset);
            self.bytes += (frames.len() + 1) * size_of::<Frame>() + names::bytes_in(&frames);
            frames
        })
    }
}

/// A cache for each working thread. One shared cache would have every core fighting over its lock,
/// and over the reference counts of the commonest names.
#[derive(Default)]
pub struct FrameCaches(Mutex<Vec<(ThreadId, FrameCache)>>);

impl FrameCaches {
    pub fn with<T>(&self, work: impl FnOnce(&mut FrameCache) -> T) -> T {
        let idle = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let me = thread::current().id();
        let mut cache = {
            let mut idle = idle();
            let own = idle.iter().position(|(owner, _)| *owner == me);
            own.map(|at| idle.remove(at))
                .or_else(|| idle.pop())
                .map(|(_, cache)| cache)
                .unwrap_or_default()
        };
        let result = work(&mut cache);
        let mut idle = idle();
        if idle.len() < MAX_IDLE_CACHES {
            idle.push((me, cache));
        }
        result
    }
}
