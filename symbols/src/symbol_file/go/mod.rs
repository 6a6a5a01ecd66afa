//! Go programs: their build id, and the table of functions that stripping leaves in them.

mod image;
mod names;
mod rules;
mod table;

use native::ids;
use object::{Object as _, ObjectSection};
use symbolic::debuginfo::Object;

use super::SymbolInfo;
use image::Image;
pub use names::functions;
pub use rules::add as add_rules;

/// Adds to `info` what only a Go program has.
pub fn described(object: &Object, mut info: SymbolInfo) -> SymbolInfo {
    let Some(image) = Image::of(object) else { return info };
    // The id that is otherwise made from the first page of code is the same for many programs.
    if info.code_id.is_none()
        && let Some(id) = build_id(&image.file)
    {
        (info.debug_id, info.code_id) = (Some(ids::debug_id_of_build_id(&id)), Some(id));
    }
    if table::Table::find(&image).is_some() {
        (info.has_debug_info, info.has_unwind_info, info.has_symbols) = (true, true, true);
    }
    info
}

fn build_id(file: &object::File) -> Option<String> {
    let note = file.section_by_name(".note.go.buildid")?.data().ok()?;
    let length = native::bytes::u32_at(note, 4)? as usize;
    ids::build_id_of_go(note.get(16..)?.get(..length)?)
}
