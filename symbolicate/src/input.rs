//! Opening a file, and telling what it is from its first bytes.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use symbolic::common::ByteView;
use symbolic::debuginfo::{Archive, FileFormat};

use crate::{Error, dump};

/// Below this, copying a file is quicker than mapping it.
const MAP_FROM_BYTES: u64 = 256 << 10;

pub enum Content {
    Dump,
    Container,
    Empty,
    /// A binary or symbol file, described with an article.
    Symbols(&'static str),
    /// Known to be something that is not read. The text says so.
    Unsupported(&'static str),
    /// A log, or binary data that only the log reader can rule out.
    Other,
}

pub fn open(path: &Path) -> Result<ByteView<'static>, Error> {
    let read = || {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        if size >= MAP_FROM_BYTES {
            return ByteView::map_file(file);
        }
        let mut bytes = Vec::with_capacity(size as usize);
        file.take(size).read_to_end(&mut bytes)?;
        Ok(ByteView::from_vec(bytes))
    };
    read().map_err(Error::io(path))
}

/// Whether these are the first bytes of a minidump or a core.
pub fn is_dump(head: &[u8]) -> bool {
    dump::is_minidump(head) || dump::is_core(head)
}

/// Whether a dump lacks part of what it announces, as one does while it is being written.
pub fn is_cut_off(path: &Path) -> bool {
    let read = open(path).and_then(|bytes| Ok(dump::read(&bytes)?.is_cut_off));
    read.unwrap_or_else(|error| matches!(error, Error::Damaged(_)))
}

pub fn recognise(bytes: &[u8]) -> Content {
    if is_dump(bytes) {
        return Content::Dump;
    }
    if bytes.is_empty() {
        return Content::Empty;
    }
    if let Some(what) = unsupported(bytes) {
        return Content::Unsupported(what);
    }
    let is_binary = bytes.iter().take(64).any(|&byte| byte == 0);
    match Archive::peek(bytes) {
        FileFormat::Elf => Content::Symbols("an ELF binary or debug file"),
        FileFormat::Pe if is_binary => Content::Symbols("a Windows executable or library"),
        FileFormat::Pdb => Content::Symbols("a PDB symbol file"),
        FileFormat::MachO => Content::Symbols("a Mach-O binary or dSYM"),
        _ if crate::symbol_file::is_breakpad(bytes) => Content::Symbols("a Breakpad symbol file"),
        _ if parse::is_container(bytes) => Content::Container,
        _ => Content::Other,
    }
}

fn unsupported(bytes: &[u8]) -> Option<&'static str> {
    let starts = |magics: &[&[u8]]| magics.iter().any(|magic| bytes.starts_with(magic));
    Some(if starts(&[b"PAGEDUMP", b"PAGEDU64"]) {
        "a Windows kernel dump, which is not supported: send the text of WinDbg's `!analyze -v`"
    } else if starts(&[b"USERDUMP", b"USERDU64"]) {
        "a Windows user dump of the kind before minidumps, which is not supported"
    } else if starts(&[b"KDUMP   ", b"DISKDUMP", b"makedumpfile\0"]) {
        "a Linux kernel dump, which is not supported: send the text from `vmcore-dmesg`"
    } else if starts(&[b"\xcf\xfa\xed\xfe", b"\xce\xfa\xed\xfe"]) && bytes.get(12) == Some(&4) {
        "a macOS core, which is not supported: send the .ips report or LLDB's backtrace"
    } else if starts(&[b"JAVA PROFILE 1."]) {
        "a Java heap dump, which holds no crash: send the log or the hs_err file"
    } else if starts(&[b"ElfFile\0"]) {
        "a binary Windows event log, which is not supported: save the event as text or XML"
    } else {
        return None;
    })
}
