//! Telling what a file is, and its ids, from its content.

use std::path::Path;

use crash::{ReadError, base_name, contain_panic};
use memchr::memmem;
use native::names::{MAX_MODULE_BYTES, cut};
use native::{Cpu, ids, is_elf_core, is_mach_o_core};
use symbolic::common::{Arch, ByteView, DebugId};
use symbolic::debuginfo::{Archive, FileFormat, Object, ObjectKind};

use super::{Kind, SymbolInfo, dwz, go, rules, split};
use crate::source_code;

/// What kind of binary or symbol file starts with these bytes, in words and with an article.
pub fn recognise(bytes: &[u8]) -> Option<&'static str> {
    let is_binary = bytes.iter().take(64).any(|&byte| byte == 0);
    match Archive::peek(bytes) {
        FileFormat::Elf if !is_elf_core(bytes) => Some("an ELF binary or debug file"),
        FileFormat::Pe if is_binary => Some("a Windows executable or library"),
        FileFormat::Pdb => Some("a PDB symbol file"),
        FileFormat::SourceBundle if is_binary => Some("a source bundle"),
        FileFormat::MachO if !is_mach_o_core(bytes) => Some("a Mach-O binary or dSYM"),
        _ => is_breakpad(bytes).then_some("a Breakpad symbol file"),
    }
}

/// The objects in a symbol file or binary. Any other file has none.
pub fn inspect(path: &Path) -> Result<Vec<SymbolInfo>, ReadError> {
    let bytes = ByteView::open(path).map_err(ReadError::io(path))?;
    contain_panic(|| inspect_bytes(&bytes))
}

fn inspect_bytes(bytes: &[u8]) -> Result<Vec<SymbolInfo>, ReadError> {
    if let Some(info) = breakpad(bytes) {
        return Ok(vec![info]);
    }
    let kind = match Archive::peek(bytes) {
        FileFormat::Pdb => Kind::Pdb,
        FileFormat::Pe => Kind::Pe,
        FileFormat::Elf if !is_elf_core(bytes) => Kind::Elf,
        FileFormat::MachO => Kind::MachO,
        FileFormat::SourceBundle if recognise(bytes).is_some() => Kind::Sources,
        _ => return Ok(Vec::new()),
    };
    let damaged = |cause| ReadError::damaged("symbol file", cause);
    let archive = Archive::parse(bytes).map_err(damaged)?;
    let mut infos = Vec::new();
    for (index, object) in archive.objects().enumerate() {
        let object = object.map_err(damaged)?;
        match object.kind() {
            _ if kind == Kind::Sources => {
                infos.push(source_code::info(debug_id(object.debug_id())))
            }
            ObjectKind::Relocatable => infos.extend(supplement(&object)),
            ObjectKind::Dump => {}
            _ => infos.push(go::described(&object, describe(&object, kind, index))),
        }
    }
    Ok(infos)
}

fn describe(object: &Object, kind: Kind, index: usize) -> SymbolInfo {
    let (name, debug_file) = match object {
        Object::Elf(elf) => (elf.name().map(module_name), None),
        Object::MachO(mach) => (mach.name().map(module_name), None),
        Object::Pe(pe) => (None, pe.debug_file_name().as_deref().map(module_name)),
        _ => (None, None),
    };
    SymbolInfo {
        kind,
        index,
        name,
        debug_id: debug_id(object.debug_id()),
        code_id: object.code_id().map(|id| code_id(id.as_str(), kind == Kind::Pe)),
        debug_file,
        cpu: cpu_name(object.arch()),
        has_debug_info: object.has_debug_info(),
        has_unwind_info: object.has_unwind_info()
            || matches!(object, Object::Elf(elf) if rules::has_exidx(elf)),
        has_symbols: object.has_symbols(),
        supplies: Vec::new(),
        content_hash: None,
    }
}

fn supplement(object: &Object) -> Option<SymbolInfo> {
    let Object::Elf(elf) = object else { return None };
    let shared = dwz::id(elf);
    let info = SymbolInfo {
        debug_id: None,
        // With it, the symbol server can give the file to gdb.
        code_id: shared.as_ref().and_then(|id| id.build_id()).map(str::to_owned),
        has_debug_info: true,
        has_unwind_info: false,
        has_symbols: false,
        supplies: shared.map_or_else(|| split::ids(elf), |id| vec![id]),
        ..describe(object, Kind::Elf, 0)
    };
    (!info.supplies.is_empty()).then_some(info)
}

/// Tells a supplement from the other relocatable ELF files, by the names of its sections.
pub(crate) fn may_be_supplement(file: std::fs::File) -> bool {
    use object::Object as _;
    let file = object::ReadCache::new(file);
    object::File::parse(&file).is_ok_and(|file| {
        let has = |name| file.section_by_name(name).is_some();
        has(".debug_info.dwo") || (has(".debug_str") && !has(".text"))
    })
}

/// Reads `MODULE os cpu id name`, and `INFO CODE_ID id [name]` if it follows.
fn breakpad(bytes: &[u8]) -> Option<SymbolInfo> {
    let text = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).strip_prefix(b"MODULE ")?;
    let head = String::from_utf8_lossy(&text[..text.len().min(4096)]);
    let mut lines = head.lines();
    let mut module = lines.next()?.trim().splitn(4, ' ');
    let (os, cpu, id, name) = (module.next()?, module.next()?, module.next()?, module.next());
    let id = DebugId::from_breakpad(id).or_else(|_| id.parse()).ok()?;
    let windows = os.eq_ignore_ascii_case("windows");
    let code = lines.find_map(|line| line.strip_prefix("INFO CODE_ID ")).unwrap_or_default().trim();
    let (code, code_file) =
        code.split_once(' ').map_or((code, None), |(id, file)| (id, Some(file)));
    let has = |record: &str| memmem::find(text, record.as_bytes()).is_some();
    Some(SymbolInfo {
        kind: Kind::Breakpad,
        index: 0,
        name: code_file.or(name).map(module_name),
        debug_id: debug_id(id),
        code_id: (!ids::is_zero(code)).then(|| code_id(code, windows)),
        debug_file: name.filter(|_| windows).map(module_name),
        cpu: cpu.parse().ok().and_then(cpu_name),
        has_debug_info: has("\nFUNC "),
        has_unwind_info: memmem::rfind(text, b"\nSTACK ").is_some(),
        has_symbols: has("\nFUNC ") || has("\nPUBLIC "),
        supplies: Vec::new(),
        content_hash: (id.is_nil() && ids::is_zero(code))
            .then(|| blake3::hash(bytes).to_hex().to_string()),
    })
}

fn module_name(path: &str) -> String {
    cut(base_name(path), MAX_MODULE_BYTES).into_owned()
}

fn debug_id(id: DebugId) -> Option<String> {
    (!id.is_nil()).then(|| id.breakpad().to_string())
}

fn code_id(id: &str, windows: bool) -> String {
    match id.split_at_checked(8) {
        Some((stamp, size)) if windows => stamp.to_ascii_uppercase() + &size.to_ascii_lowercase(),
        _ => id.to_ascii_lowercase(),
    }
}

fn cpu_name(arch: Arch) -> Option<String> {
    let name = Cpu::of(arch).map_or(arch.name(), Cpu::name);
    (arch != Arch::Unknown).then(|| name.to_owned())
}

fn is_breakpad(bytes: &[u8]) -> bool {
    breakpad(&bytes[..bytes.len().min(4096)]).is_some()
}
