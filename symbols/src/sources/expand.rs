//! Getting symbol files out of archives, compressed files and Microsoft's cabinets.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

use crash::ReadError;
use serde::{Deserialize, Serialize};

use crate::symbol_file::{may_be_supplement, recognise};

const CABINET_MAGIC: &[u8] = b"MSCF";
const HEAD_BYTES: u64 = 16 << 10;

/// A file that is no container.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExpandedFile {
    /// The path inside the archive. Empty for the file itself, or its mere decompression.
    pub name: String,
    pub path: PathBuf,
    /// Why the file is incomplete.
    pub damage: Option<String>,
}

/// The files inside `path`, written to the empty folder `into`; or else `path` itself.
pub fn expand(
    path: &Path,
    limits: &parse::Limits,
    into: &Path,
) -> Result<Vec<ExpandedFile>, ReadError> {
    let mut magic = Vec::new();
    let read = File::open(path).and_then(|file| file.take(4).read_to_end(&mut magic));
    read.map_err(ReadError::io(path))?;
    if magic == CABINET_MAGIC {
        return expand_cabinet(path, limits, into);
    }
    let members = parse::unpack(path, limits, into).map_err(|error| match error {
        parse::Error::Io(cause) => ReadError::io(into)(cause),
        other => ReadError::Damaged(other.to_string()),
    })?;
    let keep = |(index, member): (usize, parse::Member)| {
        let mut kept = path.to_owned();
        if !member.is_original() {
            kept = into.join(index.to_string());
            fs::rename(member.path(), &kept).map_err(ReadError::io(into))?;
        }
        Ok(ExpandedFile { name: member.name, path: kept, damage: member.damage })
    };
    members.into_iter().enumerate().map(keep).collect()
}

fn expand_cabinet(
    path: &Path,
    limits: &parse::Limits,
    into: &Path,
) -> Result<Vec<ExpandedFile>, ReadError> {
    let damaged = |cause| ReadError::damaged("cabinet", cause);
    let file = BufReader::new(File::open(path).map_err(ReadError::io(path))?);
    let mut cabinet = cab::Cabinet::new(file).map_err(damaged)?;
    let entries = cabinet.folder_entries().flat_map(|folder| folder.file_entries());
    let (names, sizes): (Vec<_>, Vec<_>) =
        entries.map(|file| (file.name().to_owned(), u64::from(file.uncompressed_size()))).unzip();
    if names.len() > limits.members || sizes.iter().sum::<u64>() > limits.expanded_bytes {
        let cause = "the cabinet is past the limit `members` or `expanded_bytes`";
        return Err(ReadError::Unsupported(cause.to_owned()));
    }
    let extract = |(index, name): (usize, String)| {
        let path = into.join(index.to_string());
        let mut out = File::create(&path).map_err(ReadError::io(&path))?;
        let copied = cabinet.read_file(&name).and_then(|mut file| io::copy(&mut file, &mut out));
        match copied {
            Err(cause) if cause.raw_os_error().is_some() => Err(ReadError::io(&path)(cause)),
            Err(cause) => Err(damaged(cause)),
            Ok(_) => Ok(ExpandedFile { name, path, damage: None }),
        }
    };
    names.into_iter().enumerate().map(extract).collect()
}

/// False for nearly every dump and log, compressed or not. Of those it reads only the first bytes.
pub fn may_hold_symbols(path: &Path) -> io::Result<bool> {
    let head_of = |input: &mut dyn Read| {
        let mut head = Vec::new();
        input.take(HEAD_BYTES).read_to_end(&mut head).ok();
        head
    };
    let head = match head_of(&mut File::open(path)?) {
        head if head.starts_with(b"\x1f\x8b") => {
            head_of(&mut flate2::read::MultiGzDecoder::new(File::open(path)?))
        }
        head if head.starts_with(b"\x28\xb5\x2f\xfd") => {
            head_of(&mut zstd::Decoder::new(File::open(path)?)?)
        }
        head => head,
    };
    let is_cabinet = head.starts_with(CABINET_MAGIC);
    if head.starts_with(b"\x7fELF") && head.get(16..18) == Some(&[1, 0]) {
        // A build folder is full of object files. A compressed one would have to be unpacked to tell.
        return Ok(!head_of(&mut File::open(path)?).starts_with(b"\x7fELF")
            || may_be_supplement(File::open(path)?));
    }
    Ok(is_cabinet || recognise(&head).is_some() || parse::is_container(&head))
}
