//! Keeps a binary's code and constants, for the faulting instruction and the names of types.

use native::image::{Image, MAX_PIECES};
use object::{Object as _, ObjectSection, ObjectSegment, SectionKind};
use symbolic::debuginfo::{Object, ObjectKind};

/// Empty for a debug file, whose segments have addresses but no content.
pub fn pieces(object: &Object) -> Vec<u8> {
    let mut pieces = Vec::new();
    let is_dsym = matches!(object, Object::MachO(_)) && object.kind() == ObjectKind::Debug;
    let Some(file) = object::File::parse(object.data()).ok().filter(|_| !is_dsym) else {
        return pieces;
    };
    let is_code = |section: object::Section| section.kind() == SectionKind::Text;
    if file.sections().next().is_some() && !file.sections().any(is_code) {
        return pieces;
    }
    for segment in file.segments().take(MAX_PIECES) {
        let name = segment.name().ok().flatten().unwrap_or_default();
        let is_writable = segment.permissions().writable();
        // Microsoft's compiler puts the names of types among the variables.
        let is_wanted = match object {
            Object::Pe(_) => matches!(name, ".text" | ".rdata" | ".data"),
            _ => !is_writable && name != "__LINKEDIT",
        };
        let offset = segment.address().checked_sub(object.load_address());
        if let Some(offset) = offset.and_then(|offset| u32::try_from(offset).ok())
            && let Ok(bytes) = segment.data()
            && is_wanted
            && pieces.len() <= object.data().len()
        {
            Image::add(&mut pieces, offset, is_writable, bytes);
        }
    }
    pieces
}
