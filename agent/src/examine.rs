//! Turns a file that has changed into reports. A file without a crash gives none.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Result, ensure};
use crash::Fields;

use crate::bookmarks::{Bookmarks, LogId, read_at};
use crate::state::{State, hash_of, random_hex};
use crate::{Agent, pieces};

const HEAD_BYTES: u64 = 16 << 10;
/// How many settling times a file gets when it looks unfinished. It may just end that way.
const WAIT_FOR_LINE_END: u32 = 3;
const WAIT_FOR_REST: u32 = 12;

/// One look at one file.
pub struct Examination<'a> {
    pub agent: &'a Agent<'a>,
    pub state: &'a mut State,
    /// The file's name in the saved state, and for people.
    pub key: &'a str,
    pub name: &'a str,
    /// In settling times: for how long the file has not changed, and has been waited for.
    pub quiet: u32,
    pub age: u32,
    /// The file's size one settling time ago.
    pub settled_size: u64,
}

#[derive(PartialEq)]
pub enum Outcome {
    Done,
    /// A log has been read as far as it can be while it is being written.
    Growing,
    LookAgain,
}

impl Examination<'_> {
    pub fn run(&mut self, path: &Path) -> Result<Outcome> {
        if !parse::is_container(&read_at(&File::open(path)?, 0, HEAD_BYTES)?) {
            return self.unpacked(path, None);
        }
        if self.quiet == 0 {
            return Ok(Outcome::LookAgain);
        }
        let may_grow = self.quiet < WAIT_FOR_REST;
        // A compressed core is sent as it is, and may be too large to unpack.
        let (mut content, mut head) = (parse::decompressed(path)?, Vec::new());
        let read = content.by_ref().take(HEAD_BYTES).read_to_end(&mut head);
        if (self.agent.formats.is_dump)(&head) {
            if may_grow && read.and_then(|_| io::copy(&mut content, &mut io::sink())).is_err() {
                return Ok(Outcome::LookAgain);
            }
            return self.dump(path, None);
        }
        let members = match parse::unpack(path, &self.agent.limits, &self.state.scratch()) {
            Err(parse::Error::Damaged { .. }) if may_grow => return Ok(Outcome::LookAgain),
            members => members?,
        };
        if may_grow && members.iter().any(|member| member.damage.is_some()) {
            return Ok(Outcome::LookAgain);
        }
        self.quiet = u32::MAX;
        for member in &members {
            if let Some(damage) = &member.damage {
                tracing::warn!("in {}: {damage}", path.display());
            }
            self.unpacked(member.path(), Some(&member.name))?;
        }
        Ok(Outcome::Done)
    }

    fn unpacked(&mut self, path: &Path, member: Option<&str>) -> Result<Outcome> {
        let (file, formats) = (File::open(path)?, &self.agent.formats);
        let head = read_at(&file, 0, HEAD_BYTES)?;
        // A log that was truncated under its writer starts with zeros.
        let is_blank = head.iter().all(|&byte| byte == 0);
        if (formats.is_dump)(&head) {
            let is_growing =
                self.quiet == 0 || self.quiet < WAIT_FOR_REST && (formats.is_cut_off)(path);
            if is_growing { Ok(Outcome::LookAgain) } else { self.dump(path, member) }
        } else if is_blank || (formats.crashes_in)(&head).is_some() {
            self.log(&file, member)
        } else {
            Ok(Outcome::Done)
        }
    }

    fn dump(&mut self, path: &Path, member: Option<&str>) -> Result<Outcome> {
        if let Some(extract) = self.agent.formats.extract {
            // Named by content, so that a dump that is moved or copied still counts once.
            let name = format!("extract-{}.txt", &hash_of(path)?.as_str()[..16]);
            let text = extract(path, &self.state.scratch())?;
            self.state.add_copy(self.fields(name), text.as_bytes())?;
            return Ok(Outcome::Done);
        }
        let (file, fields) = (File::open(path)?, self.fields(self.name_of(member)));
        let fits = file.metadata()?.len() <= self.room();
        match path.to_str().filter(|_| member.is_none()) {
            // The disk may be fuller than the spool.
            Some(original) => {
                if !fits || self.state.add_copy(fields.clone(), file).is_err() {
                    self.state.add_original(fields, original)?;
                }
            }
            None => self.state.add_copy(fields, file)?,
        }
        Ok(Outcome::Done)
    }

    fn log(&mut self, log: &File, member: Option<&str>) -> Result<Outcome> {
        let owner = LogId { file: self.key.to_owned(), member: member.map(Into::into) };
        let marks = &mut self.state.saved_mut().marks;
        let mut start = marks.claim(&owner, log)?;
        let is_busy = self.quiet == 0;
        // Rotation may be copying a log, whose bookmark comes loose only when that is done.
        if is_busy && start == 0 && self.age < WAIT_FOR_REST && marks.has_seen_start_of(log) {
            return Ok(Outcome::LookAgain);
        }
        let formats = &self.agent.formats;
        let crashes_in = |text: &[u8]| (formats.crashes_in)(text).unwrap_or_default();
        loop {
            let text = read_at(log, start, pieces::WINDOW_BYTES as u64)?;
            // What came after the last scan has not been seen to rest.
            let has_grown = member.is_none() && log.metadata()?.len() != self.settled_size;
            let is_last = text.len() < pieces::WINDOW_BYTES;
            let is_unfinished = is_last && !text.is_empty() && !pieces::ends_a_line(&text);
            let is_open = is_busy || has_grown;
            ensure!(self.room() > 0, "the spool is full");
            if !is_open && is_unfinished && self.quiet < WAIT_FOR_LINE_END {
                return Ok(Outcome::LookAgain);
            }
            let settled = self.settled_size.saturating_sub(start).min(text.len() as u64) as usize;
            let piece = pieces::first(&text, is_open.then_some(settled), crashes_in);
            if piece.length == 0 {
                return Ok(if is_open { Outcome::Growing } else { Outcome::Done });
            }
            let end = start + piece.length as u64;
            let move_mark = Bookmarks::at(&owner, log, end)?;
            if piece.has_crash {
                let length = start.min(pieces::LEAD_UP_BYTES as u64);
                let before = read_at(log, start - length, length)?;
                let piece = pieces::with_lead_up(&before, &text[..piece.length], crashes_in);
                self.report_piece(&piece, member)?;
            }
            start = end;
            move_mark(&mut self.state.saved_mut().marks);
        }
    }

    fn report_piece(&mut self, text: &[u8], member: Option<&str>) -> Result<()> {
        if self.agent.formats.extract.is_some() {
            tracing::warn!("{} holds a crash, but --extract sends no logs", self.name);
            return Ok(());
        }
        // By this ending the server knows a piece, and takes none for a repeat of another.
        let name = format!("{}#{}", self.name_of(member), random_hex()?);
        Ok(self.state.add_copy(self.fields(name), text)?)
    }

    fn room(&self) -> u64 {
        self.agent.spool_limit.as_u64().saturating_sub(self.state.spooled_bytes())
    }

    /// The end of the path, within the server's limit for a name.
    fn name_of(&self, member: Option<&str>) -> String {
        let name = format!("{}/{}", self.name, member.unwrap_or_default());
        name[name.ceil_char_boundary(name.len().saturating_sub(900))..].trim_matches('/').to_owned()
    }

    fn fields(&self, name: String) -> Fields {
        Fields { name, ..self.agent.fields.clone() }
    }
}
