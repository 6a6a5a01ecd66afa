//! What is left of the limits while an upload is unpacked.

use super::spool::Bytes;
use crate::{Error, Limits};

/// A smaller upload may fill as much disk as one of this size.
const LEAST_UPLOAD_BYTES: u64 = 4 << 20;

/// Each `name` is that of the member to blame.
pub struct Budget<'a> {
    limits: &'a Limits,
    entries: usize,
    room: Bytes,
}

impl<'a> Budget<'a> {
    pub fn new(limits: &'a Limits, upload_bytes: u64) -> Self {
        let on_disk = upload_bytes.max(LEAST_UPLOAD_BYTES).saturating_mul(limits.expansion);
        Self { limits, entries: 0, room: Bytes { all: limits.expanded_bytes, on_disk } }
    }

    pub fn room(&self) -> Bytes {
        self.room
    }

    /// Fails unless one more container may be opened inside `depth` others.
    pub fn check_depth(&self, name: &str, depth: usize) -> Result<(), Error> {
        if depth >= self.limits.depth {
            return Err(Error::limit(name, "depth", self.limits.depth as u64, "nested containers"));
        }
        Ok(())
    }

    pub fn count_entry(&mut self, name: &str) -> Result<(), Error> {
        self.entries += 1;
        if self.entries > self.limits.members {
            return Err(Error::limit(name, "members", self.limits.members as u64, "members"));
        }
        Ok(())
    }

    pub fn check_room(&self, name: &str, bytes: u64) -> Result<(), Error> {
        if bytes > self.room.all {
            let most = self.limits.expanded_bytes;
            return Err(Error::limit(name, "expanded_bytes", most, "bytes when unpacked"));
        }
        Ok(())
    }

    pub fn spend(&mut self, name: &str, bytes: Bytes) -> Result<(), Error> {
        self.check_room(name, bytes.all)?;
        if bytes.on_disk > self.room.on_disk {
            let most = self.limits.expansion;
            return Err(Error::limit(name, "expansion", most, "times its own size when unpacked"));
        }
        self.room.all -= bytes.all;
        self.room.on_disk -= bytes.on_disk;
        Ok(())
    }
}
