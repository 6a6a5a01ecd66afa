//! Telling what a file is from its first bytes.

use std::path::Path;

use crash::ReadError;
use native::bytes;
use symbols::symbol_file;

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

/// Whether a dump lacks part of what it announces, as one does while it is being written.
pub fn is_cut_off(path: &Path) -> bool {
    let read = bytes::open(path).and_then(|bytes| Ok(unwind::read(&bytes)?.is_cut_off));
    read.unwrap_or_else(|error| matches!(error, ReadError::Damaged(_)))
}

pub fn recognise(bytes: &[u8]) -> Content {
    if unwind::is_dump(bytes) {
        return Content::Dump;
    }
    if bytes.is_empty() {
        return Content::Empty;
    }
    if let Some(what) = unsupported(bytes) {
        return Content::Unsupported(what);
    }
    match symbol_file::recognise(bytes) {
        Some(what) => Content::Symbols(what),
        None if parse::is_container(bytes) => Content::Container,
        None => Content::Other,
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
    } else if native::is_mach_o_core(bytes) {
        "a macOS core, which is not supported: send the .ips report or LLDB's backtrace"
    } else if starts(&[b"JAVA PROFILE 1."]) {
        "a Java heap dump, which holds no crash: send the log or the hs_err file"
    } else if starts(&[b"ElfFile\0"]) {
        "a binary Windows event log, which is not supported: save the event as text or XML"
    } else {
        return None;
    })
}
