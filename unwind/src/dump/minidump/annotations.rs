//! What the crashed program said about itself: annotations, its product and version, a message.

use std::collections::BTreeMap;

use crash::Crash;
use minidump::format::MINIDUMP_STREAM_TYPE as Type;
use minidump::{Minidump, MinidumpAssertion, MinidumpMacCrashInfo};
use native::bytes::{surviving, u16_at, u32_at};

use super::Streams;

/// Electron's `prod` and `ver` describe Electron, so the application's own keys come first.
const PRODUCT_KEYS: [&str; 3] = ["_productName", "ProductName", "prod"];
const VERSION_KEYS: [&str; 3] = ["_version", "Version", "ver"];
const MESSAGE_KEYS: [&str; 4] = ["exceptionReason", "LOG_FATAL", "abort_message", "MozCrashReason"];

/// Entries can share their text, so the size of the file does not bound theirs.
const MAX_BYTES: usize = 1 << 20;
/// What an entry is charged beyond its text.
const ENTRY_BYTES: usize = 32;
const STRING_TYPE: u16 = 1;

pub fn read(dump: &Minidump<&[u8]>, streams: &Streams, crash: &mut Crash) {
    let mut reader = Reader { file: streams.file, found: BTreeMap::new(), bytes: 0 };
    if reader.read(streams.get(Type::CrashpadInfoStream)).is_none() {
        crash.notes.push("Annotations past the first megabyte are left out.".to_owned());
    }
    let first = |keys: &[&str]| {
        keys.iter().find_map(|key| reader.found.get(*key).filter(|v| !v.is_empty())).cloned()
    };
    crash.product = first(&PRODUCT_KEYS);
    crash.version = first(&VERSION_KEYS);
    crash.message = first(&MESSAGE_KEYS).or_else(|| mac_message(dump)).or_else(|| {
        dump.get_stream::<MinidumpAssertion>().ok()?.expression().filter(|text| !text.is_empty())
    });
    crash.annotations = reader.found;
}

fn mac_message(dump: &Minidump<&[u8]>) -> Option<String> {
    let info = dump.get_stream::<MinidumpMacCrashInfo>().ok()?;
    info.raw.iter().find_map(|record| record.message().map(str::to_owned))
}

/// Reads Crashpad's stream. The minidump crate drops all of it for one value that is not UTF-8.
struct Reader<'a> {
    file: &'a [u8],
    found: BTreeMap<String, String>,
    bytes: usize,
}

impl<'a> Reader<'a> {
    /// Gives none when it stops at the limit. The process's annotations win over a module's.
    fn read(&mut self, stream: &'a [u8]) -> Option<()> {
        self.dictionary(stream, 36)?;
        let mut lines = Vec::new();
        for link in self.entries(stream, 44, 12) {
            self.charge(0)?;
            let module = self.located(link, 4);
            for line in self.entries(module, 4, 4) {
                lines.push(self.text(line, 0)?);
            }
            self.dictionary(module, 12)?;
            for object in self.entries(module, 20, 12) {
                self.charge(0)?;
                if u16_at(object, 4) == Some(STRING_TYPE) {
                    self.add(object, 8)?;
                }
            }
        }
        if !lines.is_empty() {
            self.found.insert("list_annotations".to_owned(), lines.join("\n"));
        }
        Some(())
    }

    fn dictionary(&mut self, record: &'a [u8], at: usize) -> Option<()> {
        self.entries(record, at, 8).try_for_each(|entry| self.add(entry, 4))
    }

    fn add(&mut self, entry: &[u8], value_at: usize) -> Option<()> {
        let (key, value) = (self.text(entry, 0)?, self.text(entry, value_at)?);
        if !key.is_empty() {
            self.found.entry(key).or_insert(value);
        }
        Some(())
    }

    /// The string whose place in the file is at `at` in `record`.
    fn text(&mut self, record: &[u8], at: usize) -> Option<String> {
        let start = u32_at(record, at).filter(|&start| start != 0).unwrap_or(u32::MAX);
        let length = u32_at(self.file, start as usize).unwrap_or(0);
        let text = surviving(self.file, u64::from(start) + 4, length.into());
        self.charge(text.len())?;
        Some(String::from_utf8_lossy(text).into_owned())
    }

    /// The entries, of `size` bytes each, of the counted list whose location is at `at`.
    fn entries(
        &self,
        record: &[u8],
        at: usize,
        size: usize,
    ) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let list = self.located(record, at);
        let count = u32_at(list, 0).unwrap_or(0) as usize;
        list.get(4..).unwrap_or_default().chunks_exact(size).take(count)
    }

    fn located(&self, record: &[u8], at: usize) -> &'a [u8] {
        let field = |at| u64::from(u32_at(record, at).unwrap_or(0));
        surviving(self.file, field(at + 4), field(at))
    }

    fn charge(&mut self, bytes: usize) -> Option<()> {
        self.bytes += bytes + ENTRY_BYTES;
        (self.bytes <= MAX_BYTES).then_some(())
    }
}
