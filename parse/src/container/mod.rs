//! Peels compression, archives and mail off an upload, by content and to any depth.

mod budget;
mod kind;
mod mail;
mod readers;
mod spool;
#[cfg(test)]
mod tests;
mod times;

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use tempfile::TempPath;
use zip::{ZipArchive, result::ZipError};

use crate::{Error, Limits};
use budget::Budget;
use kind::{HEAD_BYTES, Kind};
use readers::{ExactSizeReader, LimitedReader, read_head};
use spool::Bytes;

/// A file that is no container, or what could be saved of one.
#[derive(Debug)]
pub struct Member {
    /// The path inside the bundle. Empty for the file itself, or its mere decompression.
    pub name: String,
    /// Why the member is incomplete, in a sentence. One that could not be opened at all, such as
    /// a password-protected archive inside a bundle, has this and no bytes.
    pub damage: Option<String>,
    /// The time of its entry in the innermost tar or zip.
    pub written_at: Option<Timestamp>,
    place: Place,
}

#[derive(Debug)]
enum Place {
    Original(PathBuf),
    Scratch(TempPath),
}

impl Member {
    /// Where the bytes are, until the member is dropped. It never derives from `name`.
    pub fn path(&self) -> &Path {
        match &self.place {
            Place::Original(path) => path,
            Place::Scratch(path) => path,
        }
    }

    /// Whether this is the file that was given, which needed no unpacking.
    pub fn is_original(&self) -> bool {
        matches!(self.place, Place::Original(_))
    }
}

/// The name of a member of an archive. Either part may be empty.
pub fn member_path(archive: &str, member: &str) -> String {
    let separator = if archive.is_empty() || member.is_empty() { "" } else { "/" };
    [archive, separator, member].concat()
}

/// Whether [`unpack`] has work to do on a file that starts with `head`. Give it the whole file,
/// or the first 16 KiB.
pub fn is_container(head: &[u8]) -> bool {
    Kind::of(head.get(..HEAD_BYTES).unwrap_or(head)).is_some()
}

/// The bytes of a file, after one layer of compression if it has any.
pub fn decompressed(path: &Path) -> io::Result<Box<dyn Read>> {
    let mut file = File::open(path)?;
    let kind = Kind::of(&read_head(&mut file).0);
    file.rewind()?;
    match kind {
        Some(Kind::Compressed(codec)) => codec.decoder(file),
        _ => Ok(Box::new(file)),
    }
}

/// Every file inside `path`, in archive order, each in a temporary file in `scratch_dir`.
/// Damage is an error only when nothing at all could be saved.
pub fn unpack(path: &Path, limits: &Limits, scratch_dir: &Path) -> Result<Vec<Member>, Error> {
    let mut file = File::open(path)?;
    let head = read_head(&mut file).0;
    file.rewind()?;
    let mut bundle = Bundle {
        budget: Budget::new(limits, file.metadata()?.len()),
        scratch_dir,
        members: Vec::new(),
        first_fault: None,
        written_at: None,
    };
    match Kind::of(&head) {
        None => {
            let place = Place::Original(path.to_owned());
            return Ok(vec![Member { name: String::new(), damage: None, written_at: None, place }]);
        }
        Some(Kind::Zip) => bundle.zip(file, "", 1)?,
        Some(_) => bundle.add(&mut file, "", "file", 0)?,
    }
    let is_empty = |member: &Member| member.path().metadata().is_ok_and(|file| file.len() == 0);
    match bundle.first_fault {
        Some(fault) if bundle.members.iter().all(is_empty) => Err(fault),
        _ => Ok(bundle.members),
    }
}

struct Bundle<'a> {
    budget: Budget<'a>,
    scratch_dir: &'a Path,
    members: Vec<Member>,
    first_fault: Option<Error>,
    /// The time of the entry that is being read.
    written_at: Option<Timestamp>,
}

impl Bundle<'_> {
    /// Adds whatever `input` holds. It comes out of `depth` containers, the last of kind `from`.
    fn add(
        &mut self,
        input: &mut dyn Read,
        name: &str,
        from: &'static str,
        depth: usize,
    ) -> Result<(), Error> {
        let (head, rest) = read_head(input);
        let kind = Kind::of(&head);
        let mut input = head.as_slice().chain(rest);
        let Some(kind) = kind else {
            let spooled = self.spool(&mut input, name)?;
            return self.push(
                name,
                spooled.path,
                spooled.damage.map(|cause| damaged(name, from, cause)),
            );
        };
        self.budget.check_depth(name, depth)?;
        match kind {
            Kind::Compressed(codec) => {
                self.add(&mut codec.decoder(input)?, name, codec.into(), depth + 1)
            }
            Kind::Tar => self.tar(&mut input, name, depth + 1),
            Kind::Mail => self.mail(&mut input, name, depth + 1),
            Kind::Zip => {
                // A zip's directory is at its end, so it cannot be read as a stream.
                let spooled = self.spool(&mut input, name)?;
                self.zip(File::open(&spooled.path)?, name, depth + 1)
            }
            Kind::Unsupported(kind) => {
                self.lose(name, Error::Unsupported { member: name.into(), kind: kind.into() })
            }
        }
    }

    fn tar(&mut self, input: &mut dyn Read, name: &str, depth: usize) -> Result<(), Error> {
        // The tar crate holds long names in memory and skips entries unseen: both must be bounded.
        let allowance = std::cell::Cell::new(TAR_HEADER_BYTES);
        let mut archive = tar::Archive::new(LimitedReader { input, allowance: &allowance });
        for entry in archive.entries()? {
            let mut entry = match entry {
                Ok(entry) => entry,
                Err(cause) => return self.lose(name, damaged(name, "tar", cause)),
            };
            let path = self.enter(name, &String::from_utf8_lossy(&entry.path_bytes()))?;
            self.written_at = times::of_tar(entry.header());
            let (kind, size) = (entry.header().entry_type(), entry.size());
            if kind.is_file() || kind.is_gnu_sparse() || kind.is_contiguous() {
                self.budget.check_room(&path, size)?;
                allowance.set(size.saturating_add(TAR_HEADER_BYTES));
                let mut content = ExactSizeReader { input: &mut entry, left: size };
                self.add(&mut content, &path, "tar", depth)?;
                let unread = io::copy(&mut content, &mut io::sink()).unwrap_or_default();
                self.budget.spend(&path, Bytes { all: unread, on_disk: 0 })?;
            }
            allowance.set(TAR_HEADER_BYTES);
        }
        Ok(())
    }

    fn zip(&mut self, mut file: File, name: &str, depth: usize) -> Result<(), Error> {
        let mut archive = match ZipArchive::new(BufReader::new(&file)) {
            Ok(archive) if archive.offset() == 0 => archive,
            // A directory that starts elsewhere is that of a zip stored inside this one.
            _ => {
                file.rewind()?;
                return self.zip_without_directory(BufReader::new(file), name, depth);
            }
        };
        let stated = archive.decompressed_size().unwrap_or_default();
        self.budget.check_room(name, stated.try_into().unwrap_or(u64::MAX))?;
        for index in 0..archive.len() {
            let path = self.enter(name, archive.name_for_index(index).unwrap_or_default())?;
            match archive.by_index(index) {
                Ok(entry) if !entry.is_file() => {}
                Ok(mut entry) => {
                    self.written_at = times::of_zip(&entry);
                    self.budget.check_room(&path, entry.size())?;
                    self.add(&mut entry, &path, "zip", depth)?;
                }
                Err(cause) => self.lose(&path, zip_fault(&path, cause))?,
            }
        }
        Ok(())
    }

    /// Saves the members of a zip that was cut off, from the header before each.
    fn zip_without_directory(
        &mut self,
        mut input: BufReader<File>,
        name: &str,
        depth: usize,
    ) -> Result<(), Error> {
        while let Ok(Some(mut entry)) = zip::read::read_zipfile_from_stream(&mut input) {
            let path = self.enter(name, entry.name())?;
            if entry.is_file() {
                self.written_at = times::of_zip(&entry);
                self.add(&mut entry, &path, "zip", depth)?;
            }
        }
        self.lose(name, damaged(name, "zip", "its directory is missing"))
    }

    fn mail(&mut self, input: &mut dyn Read, name: &str, depth: usize) -> Result<(), Error> {
        self.written_at = None;
        let mut message = Vec::new();
        if let Err(cause) = input.take(mail::MAX_BYTES + 1).read_to_end(&mut message) {
            self.lose(name, damaged(name, "mail", cause))?;
        }
        if message.len() as u64 > mail::MAX_BYTES {
            let kind = format!("a mail of more than {} MiB", mail::MAX_BYTES >> 20);
            return self.lose(name, Error::Unsupported { member: name.into(), kind });
        }
        self.budget.spend(name, Bytes { all: message.len() as u64, on_disk: 0 })?;
        let parts = mail::parts(&message);
        drop(message);
        match parts {
            Ok(parts) => parts.iter().try_for_each(|(part, bytes)| {
                let path = self.enter(name, part)?;
                self.add(&mut bytes.as_slice(), &path, "mail", depth)
            }),
            Err(cause) => self.lose(name, damaged(name, "mail", cause)),
        }
    }

    /// Counts an entry of the archive `parent`, and gives its path in the bundle.
    fn enter(&mut self, parent: &str, entry: &str) -> Result<String, Error> {
        self.budget.count_entry(parent)?;
        let entry = entry.trim_start_matches("./").replace(char::is_control, "?");
        let entry = &entry[..entry.floor_char_boundary(NAME_BYTES)];
        let separator = if parent.is_empty() || entry.is_empty() { "" } else { "/" };
        Ok(format!("{parent}{separator}{entry}"))
    }

    fn spool(&mut self, input: &mut dyn Read, name: &str) -> Result<spool::Spooled, Error> {
        let spooled = spool::spool(input, self.scratch_dir, self.budget.room())?;
        self.budget.spend(name, spooled.bytes)?;
        Ok(spooled)
    }

    /// Records something that cannot be opened, as a member without bytes.
    fn lose(&mut self, name: &str, fault: Error) -> Result<(), Error> {
        let spooled = self.spool(&mut io::empty(), name)?;
        self.push(name, spooled.path, Some(fault))
    }

    fn push(&mut self, name: &str, path: TempPath, fault: Option<Error>) -> Result<(), Error> {
        let damage = fault.as_ref().map(Error::to_string);
        self.first_fault = self.first_fault.take().or(fault);
        self.members.push(Member {
            name: name.to_owned(),
            damage,
            written_at: self.written_at,
            place: Place::Scratch(path),
        });
        Ok(())
    }
}

const NAME_BYTES: usize = 1024;
const TAR_HEADER_BYTES: u64 = 4 << 20;

fn damaged(member: &str, kind: &'static str, cause: impl ToString) -> Error {
    Error::Damaged { member: member.to_owned(), kind, cause: cause.to_string() }
}

fn zip_fault(member: &str, cause: ZipError) -> Error {
    match cause {
        ZipError::UnsupportedArchive(why)
            if why == ZipError::PASSWORD_REQUIRED || why.contains("AES") =>
        {
            Error::Password { member: member.to_owned() }
        }
        ZipError::UnsupportedArchive(why) => Error::Unsupported {
            member: member.to_owned(),
            kind: format!("this kind of zip ({why})"),
        },
        cause => damaged(member, "zip", cause),
    }
}
