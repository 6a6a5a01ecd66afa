//! Sources in a cache: an index of their paths, and their texts one after another.

use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use crash::{ReadError, SourceLines};
use native::names::cut;
use rustc_hash::FxHashMap;

use super::{Source, key, parts, shared_parts, single_best};
use crate::symbol_file::{Cache, SymbolInfo, write_sources};

/// On each side of a frame's own.
const LINES_AROUND: u32 = 3;
const MAX_LINE_BYTES: usize = 300;

type Entry = (String, Range<usize>);

pub fn write(info: &SymbolInfo, sources: &[Source], out: &Path) -> Result<(), ReadError> {
    let (mut index, mut texts) = (Vec::new(), Vec::new());
    for (path, text) in sources {
        let start = texts.len();
        texts.extend(text.trim_start_matches('\u{feff}').as_bytes());
        index.push((path, start..texts.len()));
    }
    let index = postcard::to_stdvec(&index).expect("plain data is written to memory");
    write_sources(info, &index, &texts, out).map_err(ReadError::io(out))
}

pub struct Texts {
    cache: Cache,
    /// By [`key`].
    index: OnceLock<FxHashMap<String, Vec<Entry>>>,
}

impl Texts {
    pub fn new(cache: Cache) -> Self {
        Self { cache, index: OnceLock::new() }
    }

    /// None also if the file has no such line.
    pub fn around(&self, file: &str, line: u32) -> Option<SourceLines> {
        let text = self.cache.sources().1.get(self.find(file)?)?;
        let start = line.saturating_sub(LINES_AROUND).max(1);
        let from = match start.checked_sub(2) {
            Some(skipped) => memchr::memchr_iter(b'\n', text).nth(skipped as usize)? + 1,
            None => 0,
        };
        let own = line.checked_sub(start)?;
        let shown =
            |line| cut(String::from_utf8_lossy(line).trim_end(), MAX_LINE_BYTES).into_owned();
        let lines = text[from..].split_inclusive(|&byte| byte == b'\n');
        let lines = Vec::from_iter(lines.take((own + 1 + LINES_AROUND) as usize).map(shown));
        (lines.len() > own as usize).then_some(SourceLines { start, lines })
    }

    /// A bundle may have a relative path with more before it, as symbolic doubles its folder.
    fn find(&self, file: &str) -> Option<Range<usize>> {
        let index = self.index.get_or_init(|| {
            let entries: Vec<Entry> =
                postcard::from_bytes(self.cache.sources().0).unwrap_or_default();
            let mut index = FxHashMap::<_, Vec<_>>::default();
            entries.into_iter().for_each(|it| index.entry(key(&it.0)).or_default().push(it));
            index
        });
        let (count, is_relative) = (parts(file).count(), !file.starts_with('/'));
        let score = |(path, _): &&Entry| match shared_parts(path, file) == count {
            true if parts(path).count() == count => 2,
            ends_alike => usize::from(ends_alike && is_relative),
        };
        Some(single_best(index.get(&key(file))?.iter(), score)?.1.clone())
    }
}
