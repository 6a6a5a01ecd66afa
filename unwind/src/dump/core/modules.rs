//! The modules of a core: mapped files, with build ids from the first page of each.

use crash::{Address, Module, base_name};
use native::bytes::surviving;
use native::ids;
use object::elf::{ELF_NOTE_GNU, ELF_NOTE_GO, NT_GNU_BUILD_ID, NT_GO_BUILD_ID};

use super::elf::{self, Elf, Segment};
use super::notes::{Mapping, Notes};
use crate::dump::MAX_MODULES;
use crate::walk::Memory;

const PAGE: u64 = 4096;

/// What the ELF headers at a module's base tell.
struct Image {
    size: u64,
    build_id: Option<String>,
}

/// The executable comes first.
pub fn find(notes: &Notes, memory: &Memory, loads: &[Segment]) -> Vec<Module> {
    let mut modules = mapped(&notes.mappings, memory);
    if notes.mappings.is_empty() {
        modules = unnamed(notes, memory, loads);
    }
    if let Some(base) = notes.vdso()
        && let Some(image) = image_at(memory, base)
    {
        modules.retain(|module| module.base != Some(Address(base)));
        modules.push(module("linux-vdso.so.1", base, image));
    }
    let headers = notes.program_headers().unwrap_or(0);
    modules.sort_by_key(|module| !holds(module, headers));
    modules
}

fn mapped(mappings: &[Mapping], memory: &Memory) -> Vec<Module> {
    let mut modules: Vec<Module> = Vec::new();
    for file in mappings.chunk_by(|a, b| a.path == b.path) {
        let end = file.iter().map(|mapping| mapping.addresses.end).max().unwrap_or(0);
        for mapping in file.iter().filter(|mapping| mapping.starts_file) {
            let base = mapping.addresses.start;
            // In a small library several segments begin in the file's first page.
            if modules.len() > MAX_MODULES || modules.last().is_some_and(|last| holds(last, base)) {
                continue;
            }
            let mapped_size = end.saturating_sub(base);
            let image = match image_at(memory, base) {
                Some(image) => Image { size: image.size.min(mapped_size), ..image },
                // The first page is not in the core. Data files are mapped in one piece.
                None if file.len() > 1 && memory.from(base).is_none() => {
                    Image { size: mapped_size, build_id: None }
                }
                None => continue,
            };
            let path = String::from_utf8_lossy(mapping.path);
            modules.push(module(path.strip_suffix(" (deleted)").unwrap_or(&path), base, image));
        }
    }
    modules
}

/// Emulators and old kernels list no files, which leaves the headers in memory and one name.
fn unnamed(notes: &Notes, memory: &Memory, loads: &[Segment]) -> Vec<Module> {
    let executable = notes.program_headers().map(|headers| headers - headers % PAGE);
    let found = loads.iter().filter_map(|load| {
        let name = notes.program_name().filter(|_| Some(load.address) == executable);
        let bare = || Image { size: load.memory_size, build_id: None };
        let image = image_at(memory, load.address).or(name.is_some().then(bare))?;
        let name = name.unwrap_or_else(|| format!("module@{:#x}", load.address));
        Some(module(&name, load.address, image))
    });
    found.take(MAX_MODULES + 1).collect()
}

fn image_at(memory: &Memory, base: u64) -> Option<Image> {
    let first_page = surviving(memory.from(base)?, 0, PAGE);
    let elf = Elf::parse(first_page).ok()?;
    let linked_at = elf.loads.first().map(|load| load.address - load.address % PAGE)?;
    let end = elf.loads.iter().map(|load| load.addresses().end).max()?;
    let note = |owner, kind| {
        elf.notes.iter().find_map(|segment| {
            let bytes = memory.from(base.checked_add(segment.address.checked_sub(linked_at)?)?)?;
            let bytes = surviving(bytes, 0, segment.file_size.min(PAGE));
            elf::notes(bytes, segment.align).find(|note| note.owner == owner && note.kind == kind)
        })
    };
    let build_id = note(ELF_NOTE_GNU, NT_GNU_BUILD_ID).map(|note| ids::hex(note.content));
    let build_id = build_id.or_else(|| {
        let go = note(ELF_NOTE_GO, NT_GO_BUILD_ID)?;
        unlisted_build_id(first_page).or_else(|| ids::build_id_of_go(go.content))
    });
    Some(Image {
        size: end.checked_sub(linked_at)?.checked_next_multiple_of(PAGE)?,
        build_id: build_id.filter(|id| !id.is_empty()),
    })
}

/// Go's linker puts the usual note beside its own, but lists only its own in the program headers.
fn unlisted_build_id(first_page: &[u8]) -> Option<String> {
    let starts = (0..first_page.len()).step_by(4);
    let notes = starts.filter_map(|at| elf::notes(&first_page[at..], 4).next());
    let mut found = notes.filter(|note| note.owner == ELF_NOTE_GNU && note.kind == NT_GNU_BUILD_ID);
    found.next().map(|note| ids::hex(note.content))
}

fn module(path: &str, base: u64, image: Image) -> Module {
    Module {
        name: base_name(path).into(),
        path: path.contains('/').then(|| path.into()),
        base: Some(Address(base)),
        size: Some(image.size),
        debug_id: image.build_id.as_deref().map(|id| ids::debug_id_of_build_id(id).into()),
        code_id: image.build_id.map(Into::into),
        ..Module::default()
    }
}

fn holds(module: &Module, address: u64) -> bool {
    address.wrapping_sub(module.base.unwrap_or_default().0) < module.size.unwrap_or(0)
}
