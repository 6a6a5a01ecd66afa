//! Source bundles, as `sentry-cli debug-files bundle-sources` makes them.

use std::path::Path;

use crash::ReadError;
use symbolic::debuginfo::ParseObjectOptions;
use symbolic::debuginfo::sourcebundle::{
    SourceBundle, SourceBundleError, SourceBundleWriter, SourceFileInfo, SourceFileType,
};

use super::{MAX_FILE_BYTES, Source, stored, up_to_limit};
use crate::symbol_file::{Kind, SymbolInfo};

/// What stands for the sources of the build with this id.
pub fn info(debug_id: Option<String>) -> SymbolInfo {
    SymbolInfo {
        kind: Kind::Sources,
        index: 0,
        name: None,
        debug_id,
        code_id: None,
        debug_file: None,
        cpu: None,
        has_debug_info: false,
        has_unwind_info: false,
        has_symbols: false,
        supplies: Vec::new(),
        content_hash: None,
    }
}

/// A file in it that cannot be read is left out.
pub fn convert(bytes: &[u8], info: &SymbolInfo, out: &Path) -> Result<(), ReadError> {
    let mut options = ParseObjectOptions::default();
    options.max_decompressed_embedded_source_size = Some(MAX_FILE_BYTES);
    let damaged = |cause| ReadError::damaged("source bundle", cause);
    let bundle = SourceBundle::parse_with_opts(bytes, options).map_err(damaged)?;
    let session = bundle.debug_session().map_err(damaged)?;
    let sources = session.files().flatten().filter_map(|file| {
        let path = file.abs_path_str();
        let text = session.source_by_path(&path).ok()??.into_contents()?.into_owned();
        Some((path, text))
    });
    stored::write(info, &up_to_limit(sources), out)
}

pub fn write(debug_id: &str, sources: &[Source], out: &Path) -> Result<(), SourceBundleError> {
    let mut bundle = SourceBundleWriter::create(out)?;
    bundle.set_attribute("debug_id", debug_id);
    for (path, text) in sources {
        let mut info = SourceFileInfo::new();
        info.set_ty(SourceFileType::Source);
        info.set_path(path.clone());
        let inside = path.replace('\\', "/").replace(':', "");
        bundle.add_file(inside.trim_start_matches('/'), text.as_bytes(), info)?;
    }
    bundle.finish()
}
