//! The modules of a minidump, and their ids.

use crash::{Address, Module, Text, base_name};
use minidump::format::{
    MINIDUMP_MODULE as Raw, MINIDUMP_STREAM_TYPE as Type, MINIDUMP_UNLOADED_MODULE as Unloaded,
};
use minidump::system_info::Os;
use minidump::{CodeView, MinidumpModule, MinidumpSystemInfo, Module as _};
use native::ids;

use super::Streams;
use crate::dump::MAX_MODULES;

/// Longer than any path or CodeView record, and short enough that many copies of one do no harm.
const MAX_TEXT_BYTES: u32 = 8192;
const MAX_UNLOADED: usize = 1024;

pub fn loaded(streams: &Streams, system: Option<&MinidumpSystemInfo>) -> Vec<Module> {
    let os = system.map_or(Os::Unknown(0), |system| system.os);
    let listed = streams.list::<Raw>(Type::ModuleListStream).take(MAX_MODULES + 1);
    listed
        .filter(|raw| raw.size_of_image != 0)
        .map(|raw| convert(read(raw, streams, system), os))
        .collect()
}

/// A module whose CodeView record or name cannot be read keeps the rest.
fn read(mut raw: Raw, streams: &Streams, system: Option<&MinidumpSystemInfo>) -> MinidumpModule {
    raw.base_of_image = streams.address(raw.base_of_image);
    let read = |raw: &Raw| {
        let name_size =
            streams.records::<u32>(streams.file, raw.module_name_rva as usize).next()?;
        let is_sane = name_size.max(raw.cv_record.data_size) <= MAX_TEXT_BYTES;
        is_sane
            .then(|| MinidumpModule::read(raw.clone(), streams.file, streams.endian, system))?
            .ok()
    };
    let whole = read(&raw);
    raw.cv_record.data_size = 0;
    whole.or_else(|| read(&raw)).unwrap_or_else(|| {
        let name = name(streams, raw.module_name_rva);
        let mut bare = MinidumpModule::new(0, 0, &name);
        bare.raw = raw;
        bare
    })
}

fn name(streams: &Streams, at: u32) -> String {
    streams.text(at.into(), MAX_TEXT_BYTES as usize / 2).unwrap_or_default()
}

fn convert(module: MinidumpModule, os: Os) -> Module {
    let raw = &module.raw;
    let debug_id = module.debug_identifier();
    let (debug_id, code_id) = match (&module.codeview_info, debug_id, os) {
        (Some(CodeView::Elf(elf)), Some(id), _) => {
            (Some(ids::debug_id(id)), Some(ids::hex(&elf.build_id)))
        }
        (_, Some(id), Os::MacOs | Os::Ios) => {
            (Some(ids::debug_id(id)), Some(ids::hex(id.uuid().as_bytes())))
        }
        (_, id, _) => {
            let code_id = || ids::pe_code_id(raw.time_date_stamp, raw.size_of_image);
            (id.map(ids::debug_id), (os == Os::Windows).then(code_id))
        }
    };
    let path = module.name.trim_end_matches('\0');
    let path = path.strip_suffix(" (deleted)").unwrap_or(path);
    let debug_file =
        module.debug_file().filter(|_| !matches!(module.codeview_info, Some(CodeView::Elf(_))));
    let debug_file = debug_file.as_deref().map(base_name).filter(|name| !name.is_empty());
    let name: Text = match base_name(path) {
        "" => {
            debug_file.map_or_else(|| format!("module@{:#x}", raw.base_of_image).into(), Into::into)
        }
        name => name.into(),
    };
    let has_version = raw.version_info.file_version_hi | raw.version_info.file_version_lo != 0;
    Module {
        path: (!path.is_empty() && path != &*name).then(|| path.into()),
        base: Some(Address(raw.base_of_image)),
        size: Some(raw.size_of_image.into()),
        debug_file: debug_file.filter(|file| *file != &*name).map(Into::into),
        debug_id: debug_id.map(Into::into),
        code_id: code_id.map(Into::into),
        version: has_version.then(|| module.version()).flatten().map(Into::into),
        name,
        ..Module::default()
    }
}

pub fn unloaded(streams: &Streams) -> Vec<Module> {
    let list = streams.get(Type::UnloadedModuleListStream);
    let field = |at| streams.records::<u32>(list, at).next().unwrap_or(0) as usize;
    let (header_size, entry_size, count) = (field(0), field(4), field(8));
    let entries = (0..count.min(MAX_UNLOADED)).map_while(|index| {
        streams.records::<Unloaded>(list, header_size + index * entry_size).next()
    });
    entries
        .map(|raw| Module {
            name: base_name(&name(streams, raw.module_name_rva)).into(),
            base: Some(Address(streams.address(raw.base_of_image))),
            size: Some(raw.size_of_image.into()),
            code_id: Some(ids::pe_code_id(raw.time_date_stamp, raw.size_of_image).into()),
            ..Module::default()
        })
        .filter(|module| !module.name.is_empty())
        .collect()
}
