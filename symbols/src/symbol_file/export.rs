//! Writing a build as a Breakpad file, for tools that read nothing else. Inlined calls are left
//! out: their code gets the line of the call.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write as _;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crash::ReadError;
use symbolic::cfi::AsciiCfiWriter;
use symbolic::common::{ByteView, join_path};
use symbolic::debuginfo::{Archive, Function, Object, ObjectError};

use super::dwarf::Sections;
use super::scopes::Scopes;
use super::{Kind, SymbolInfo};
use crate::demangle;

/// `files` are the build's binary and debug file, in any order, and `name` is its debug file's.
pub fn to_breakpad(
    files: &[(PathBuf, SymbolInfo)],
    name: &str,
    out: &Path,
) -> Result<(), ReadError> {
    let open = |(path, _): &(PathBuf, _)| ByteView::open(path).map_err(ReadError::io(path));
    let views = files.iter().map(open).collect::<Result<Vec<_>, _>>()?;
    let damaged = |cause| ReadError::damaged("symbol file", cause);
    let mut objects = Vec::new();
    for (view, (_, info)) in views.iter().zip(files) {
        let archive = Archive::parse(view).map_err(damaged)?;
        objects.extend(archive.object_by_index(info.index).map_err(damaged)?);
    }
    let best = objects.iter().max_by_key(|object| (object.has_debug_info(), object.has_symbols()));
    let best = best.ok_or_else(|| ReadError::damaged("symbol file", "an object is missing"))?;
    let os = match files[0].1.kind {
        Kind::Pe | Kind::Pdb => "windows",
        Kind::MachO => "mac",
        Kind::Elf | Kind::Breakpad | Kind::Sources => "Linux",
    };
    let mut records = Records::of(best).map_err(damaged)?;
    records.add_symbols(best);

    let write = || {
        let folder = out.parent().unwrap_or(out);
        std::fs::create_dir_all(folder)?;
        let mut file = BufWriter::new(tempfile::NamedTempFile::new_in(folder)?);
        writeln!(
            file,
            "MODULE {os} {} {} {}",
            best.arch(),
            best.debug_id().breakpad(),
            line(name)
        )?;
        if let Some(code_id) = files.iter().find_map(|(_, info)| info.code_id.as_ref()) {
            writeln!(file, "INFO CODE_ID {}", line(code_id))?;
        }
        records.write(&mut file)?;
        // A debug file may have a few unwind rules, but the binary has them all.
        let unwindable = objects.iter().filter(|object| object.has_unwind_info());
        if let Some(object) = unwindable.min_by_key(|object| object.has_debug_info()) {
            // The rules before a damaged one are still worth having.
            AsciiCfiWriter::new(&mut file).process(object).ok();
        }
        let file = file.into_inner()?;
        file.as_file().sync_data()?;
        file.persist(out).map(drop).map_err(io::Error::from)
    };
    write().map_err(ReadError::io(out))
}

#[derive(Default)]
struct Records {
    files: HashMap<String, usize>,
    /// By address: the end of a function, and its lines of text.
    functions: BTreeMap<u64, (u64, String)>,
}

impl Records {
    fn of(object: &Object) -> Result<Self, ObjectError> {
        let (mut records, scopes) = (
            Self::default(),
            Sections::of(object).map(|sections| Scopes::read(&sections)).unwrap_or_default(),
        );
        for mut function in object.debug_session()?.functions().map_while(Result::ok) {
            scopes.qualify(&mut function);
            records.add_function(&function);
        }
        Ok(records)
    }

    fn add_function(&mut self, function: &Function) {
        let name = readable(function.name.as_str());
        let mut text = format!("FUNC {:x} {:x} 0 {name}\n", function.address, function.size);
        let folder = String::from_utf8_lossy(function.compilation_dir);
        let ends = function.lines.iter().skip(1).map(|line| line.address);
        for (row, end) in function.lines.iter().zip(ends.chain([function.end_address()])) {
            let count = self.files.len();
            // DWARF's directory 0 is that same folder.
            let is_there = row.file.dir_str() == folder;
            let path = join_path(if is_there { "" } else { &folder }, &row.file.path_str());
            let file = self.files.entry(line(&path)).or_insert(count);
            let size = row.size.unwrap_or(end.saturating_sub(row.address));
            writeln!(text, "{:x} {size:x} {} {file}", row.address, row.line).ok();
        }
        self.functions.entry(function.address).or_insert((function.end_address(), text));
    }

    fn add_symbols(&mut self, object: &Object) {
        for symbol in object.symbols() {
            let before = self.functions.range(..=symbol.address).next_back();
            if before.is_none_or(|(_, (end, _))| *end <= symbol.address) {
                let name = readable(symbol.name().unwrap_or_default());
                let text = format!("PUBLIC {:x} 0 {name}\n", symbol.address);
                self.functions.entry(symbol.address).or_insert((symbol.address, text));
            }
        }
    }

    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let files: BTreeMap<_, _> = self.files.iter().map(|(path, index)| (index, path)).collect();
        files.iter().try_for_each(|(index, path)| writeln!(out, "FILE {index} {path}"))?;
        self.functions.values().try_for_each(|(_, text)| out.write_all(text.as_bytes()))
    }
}

fn readable(symbol: &str) -> String {
    line(&demangle::function_name(symbol).unwrap_or_else(|| "<name omitted>".to_owned()))
}

fn line(text: &str) -> String {
    text.replace(char::is_control, "?")
}
