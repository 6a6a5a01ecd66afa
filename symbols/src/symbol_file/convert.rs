//! Making a cache from a symbol file.

use std::ops::Range;
use std::path::{Path, PathBuf};

use bytemuck::cast_slice;
use crash::{ReadError, contain_panic};
use native::Cpu;
use native::rules::TableBuilder;
use object::{Object as _, ObjectSection, SectionKind};
use symbolic::common::ByteView;
use symbolic::debuginfo::{Archive, Object, ObjectKind};

use super::cache::{self, Header, Section};
use super::{Kind, SymbolInfo, breakpad, calls, globals, rules, symcache};

/// How far code is taken to reach past the start of the last function, when nothing else tells.
const LAST_FUNCTION_SIZE: u64 = 64 << 10;

/// Writes the cache of one object in the file at `path`. A reader of `out` sees all of it or none.
pub fn convert(path: &Path, info: &SymbolInfo, out: &Path) -> Result<(), ReadError> {
    convert_with(path, info, &[], out)
}

/// Also takes what the object needs of `supplements`, passing over any that cannot be read.
pub fn convert_with(
    path: &Path,
    info: &SymbolInfo,
    supplements: &[PathBuf],
    out: &Path,
) -> Result<(), ReadError> {
    let bytes = ByteView::open(path).map_err(ReadError::io(path))?;
    contain_panic(|| match info.kind {
        Kind::Breakpad => convert_breakpad(&bytes, info, out),
        Kind::Sources => crate::source_code::convert(&bytes, info, out),
        _ => convert_object(&bytes, info, supplements, out),
    })
}

fn convert_breakpad(text: &[u8], info: &SymbolInfo, out: &Path) -> Result<(), ReadError> {
    let index = breakpad::Index::of(text);
    let mut table = TableBuilder::default();
    if let Some(cpu) = info.cpu.as_deref().and_then(|name| Cpu::of(name.parse().ok()?)) {
        rules::add_breakpad(&mut table, cpu, &text[index.first_stack_record..]);
    }
    let rules = table.finish();
    let code = 0..u64::from(index.last_start()) + LAST_FUNCTION_SIZE;
    let header = Header { info: info.clone(), load_address: 0, code, damage: None, lack: None };
    let sections = [
        (Section::BreakpadText, text),
        (Section::BreakpadFunctions, cast_slice(&index.functions)),
        (Section::BreakpadFiles, cast_slice(&index.files)),
        (Section::BreakpadOrigins, cast_slice(&index.origins)),
        (Section::RulePages, rules.pages()),
        (Section::RuleRows, rules.rows()),
        (Section::RuleOps, rules.ops()),
    ];
    cache::write(out, &header, &sections).map_err(ReadError::io(out))
}

fn convert_object(
    bytes: &[u8],
    info: &SymbolInfo,
    supplements: &[PathBuf],
    out: &Path,
) -> Result<(), ReadError> {
    let damaged = |cause| ReadError::damaged("symbol file", cause);
    let archive = Archive::parse(bytes).map_err(damaged)?;
    let object = archive.object_by_index(info.index).map_err(damaged)?;
    let object = object.ok_or_else(|| ReadError::damaged("symbol file", "an object is missing"))?;
    let cpu = Cpu::of(object.arch());

    let mut table = TableBuilder::default();
    let rule_damage = cpu.and_then(|cpu| rules::add_object(&mut table, cpu, &object).err());
    let rules = table.finish();
    let names = symcache::build(&object, supplements).map_err(ReadError::io(out))?;
    let sections = code_sections(&object);
    let calls = cpu.map(|cpu| calls::find(cpu, &sections, bytes.len())).unwrap_or_default();

    let header = Header {
        info: info.clone(),
        load_address: object.load_address(),
        code: span(&sections).unwrap_or(0..u64::from(names.last_start) + LAST_FUNCTION_SIZE),
        damage: names.damage.or(rule_damage),
        lack: names.lack,
    };
    let sections = [
        (Section::SymCache, &names.bytes[..]),
        (Section::VariableRows, &names.variables[0]),
        (Section::VariablePool, &names.variables[1]),
        (Section::FinalSlots, &super::variables::callee::final_slots(&object)),
        (Section::Globals, &globals::list(&object)),
        (Section::Image, &super::image::pieces(&object)),
        (Section::RulePages, rules.pages()),
        (Section::RuleRows, rules.rows()),
        (Section::RuleOps, rules.ops()),
        (Section::Calls, &calls),
    ];
    cache::write(out, &header, &sections).map_err(ReadError::io(out))
}

/// Each executable section with its offset in the module. A debug file has none.
fn code_sections<'a>(object: &Object<'a>) -> Vec<(u32, &'a [u8])> {
    let is_dsym = matches!(object, Object::MachO(_)) && object.kind() == ObjectKind::Debug;
    let Some(file) = object::File::parse(object.data()).ok().filter(|_| !is_dsym) else {
        return Vec::new();
    };
    let code = file.sections().filter(|section| section.kind() == SectionKind::Text);
    code.filter_map(|section| {
        let offset = section.address().checked_sub(object.load_address())?.try_into().ok()?;
        Some((offset, section.data().ok().filter(|data| !data.is_empty())?))
    })
    .collect()
}

fn span(sections: &[(u32, &[u8])]) -> Option<Range<u64>> {
    let start = sections.iter().map(|&(offset, _)| u64::from(offset)).min()?;
    let end = sections.iter().map(|&(offset, code)| u64::from(offset) + code.len() as u64).max()?;
    Some(start..end)
}
