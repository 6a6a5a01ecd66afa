//! How far each log has been read. A bookmark knows its log by content, so it follows the log
//! through rotation: it comes loose when the file no longer fits it, and a file that does fit takes
//! it up.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use crash::BlobHash;
use serde::{Deserialize, Serialize};

const SAMPLE_BYTES: u64 = 1024;

#[derive(Default, Serialize, Deserialize)]
pub struct Bookmarks(Vec<Bookmark>);

/// A file of the watched folder, or something packed in one.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct LogId {
    pub file: String,
    pub member: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Bookmark {
    owner: LogId,
    is_loose: bool,
    offset: u64,
    /// Hashes of the first and of the last bytes before `offset`.
    head: BlobHash,
    tail: BlobHash,
}

impl Bookmarks {
    /// Loosens the bookmarks of a file that is gone or has been replaced. Tells if there were any.
    pub fn loosen_stale(&mut self, file: &str, path: Option<&Path>) -> bool {
        let log = path.map(File::open);
        let mut has_loosened = false;
        for mark in self.0.iter_mut().filter(|mark| !mark.is_loose && mark.owner.file == file) {
            mark.is_loose = match &log {
                Some(Ok(log)) => matches!(mark.fits(log), Ok(false)),
                // A log that is locked for now is still the same log.
                Some(Err(_)) => false,
                None => true,
            };
            has_loosened |= mark.is_loose;
        }
        has_loosened
    }

    /// The files that have a bookmark.
    pub fn files(&self) -> impl Iterator<Item = &String> {
        self.0.iter().filter(|mark| !mark.is_loose).map(|mark| &mark.owner.file)
    }

    pub fn has_loose(&self) -> bool {
        self.0.iter().any(|mark| mark.is_loose)
    }

    pub fn forget_loose(&mut self) {
        self.0.retain(|mark| !mark.is_loose);
    }

    /// Gives a log the furthest bookmark that it may have, and that bookmark's offset.
    pub fn claim(&mut self, owner: &LogId, log: &File) -> io::Result<u64> {
        let mut furthest: Option<&mut Bookmark> = None;
        for mark in &mut self.0 {
            let is_own = mark.owner == *owner;
            // A plain file that lost its bookmark has begun anew, even if with the same words.
            let may_have = if mark.is_loose { !is_own || owner.member.is_some() } else { is_own };
            let fits = may_have && mark.fits(log)?;
            mark.is_loose |= is_own;
            if fits && furthest.as_ref().is_none_or(|other| other.offset < mark.offset) {
                furthest = Some(mark);
            }
        }
        let Some(mark) = furthest else { return Ok(0) };
        (mark.owner, mark.is_loose) = (owner.clone(), false);
        Ok(mark.offset)
    }

    /// Whether a log starts as one that has been read, as a copy in the making would.
    pub fn has_seen_start_of(&self, log: &File) -> bool {
        self.0.iter().any(|mark| head(log, mark.offset).is_ok_and(|head| head == mark.head))
    }

    /// Prepares a move of the owner's bookmark, so that the move itself cannot fail.
    pub fn at(
        owner: &LogId,
        log: &File,
        offset: u64,
    ) -> io::Result<impl FnOnce(&mut Self) + use<>> {
        let (head, tail) = (head(log, offset)?, tail(log, offset)?);
        let mark = Bookmark { owner: owner.clone(), is_loose: false, offset, head, tail };
        Ok(|marks: &mut Self| {
            marks.0.retain(|old| old.is_loose || old.owner != mark.owner);
            marks.0.push(mark);
        })
    }
}

impl Bookmark {
    fn fits(&self, log: &File) -> io::Result<bool> {
        Ok(head(log, self.offset)? == self.head && tail(log, self.offset)? == self.tail)
    }
}

fn head(log: &File, offset: u64) -> io::Result<BlobHash> {
    Ok(BlobHash::of(&read_at(log, 0, offset.min(SAMPLE_BYTES))?))
}

fn tail(log: &File, offset: u64) -> io::Result<BlobHash> {
    let length = offset.min(SAMPLE_BYTES);
    Ok(BlobHash::of(&read_at(log, offset - length, length)?))
}

/// Gives fewer bytes where the file ends.
pub fn read_at(mut file: &File, start: u64, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(start))?;
    file.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}
