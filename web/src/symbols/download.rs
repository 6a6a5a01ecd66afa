//! The catalog as a symbol server, in the symsrv, Breakpad and debuginfod layouts.

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use symbolicate::Wanted;
use symbolicate::service::SymbolFile;
use symbolicate::symbol_file::{Kind, SymbolInfo};
use tokio_util::io::ReaderStream;

use crate::App;
use crate::error::{ApiError, ApiResult};

const NOT_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
const CHUNK_BYTES: usize = 256 << 10;
/// A debug id has 32 digits and an age. A PE's code id is shorter.
const DEBUG_ID_DIGITS: usize = 33;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Part {
    Breakpad,
    Debug,
    Binary,
}

impl Part {
    fn is(self, info: &SymbolInfo) -> bool {
        match (self, info.kind) {
            (Self::Breakpad, Kind::Breakpad)
            | (Self::Debug, Kind::Pdb)
            | (Self::Binary, Kind::Pe) => true,
            (Self::Debug, Kind::Elf | Kind::MachO) => info.has_debug_info,
            (Self::Binary, Kind::Elf | Kind::MachO) => info.has_unwind_info || !info.has_debug_info,
            _ => false,
        }
    }
}

/// Only the last three parts of the path count, so a token or a tier of folders may come first.
pub async fn get(State(app): State<App>, Path(path): Path<String>) -> ApiResult<Response> {
    let absent = || ApiError::not_found("there is no such symbol file");
    let (wanted, part) = parse(&path.to_lowercase()).ok_or_else(absent)?;
    let files = app.symbols.build(&wanted).await?;
    if let Some(location) = by_debug_id(&wanted, &files).filter(|_| part == Part::Breakpad) {
        return Ok((StatusCode::FOUND, [(header::LOCATION, location)]).into_response());
    }
    // A debug file can have unwind tables too, but it has no code.
    let fitting = files.iter().filter(|file| part.is(&file.info));
    let path = match fitting.min_by_key(|file| part == Part::Binary && file.info.has_debug_info) {
        Some(file) => Some(app.symbols.local_path(file).await?),
        None if part == Part::Breakpad && !files.is_empty() => {
            let told = files.iter().find_map(|file| file.info.debug_file.as_deref());
            app.symbols.as_breakpad(&files, told.unwrap_or(&files[0].label.name)).await?
        }
        None => None,
    };
    let path = path.ok_or_else(absent)?;
    let file = tokio::fs::File::open(path).await.map_err(|_| absent())?;
    let size = file.metadata().await.map_err(anyhow::Error::from)?.len().to_string();
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream"),
        (header::CONTENT_LENGTH, size.as_str()),
    ];
    Ok((headers, Body::from_stream(ReaderStream::with_capacity(file, CHUNK_BYTES))).into_response())
}

/// For a Windows dump without debug ids, minidump-stackwalk asks by code id and learns the rest
/// from a redirection.
fn by_debug_id(wanted: &Wanted, files: &[SymbolFile]) -> Option<String> {
    let mut infos = files.iter().map(|file| &file.info).filter(|_| wanted.debug_id.is_none());
    let (pdb, id) =
        infos.find_map(|info| info.debug_file.as_deref().zip(info.debug_id.as_ref()))?;
    let stem = pdb.rsplit_once('.').map_or(pdb, |(stem, _)| stem);
    let [pdb, stem] = [pdb, stem].map(|name| utf8_percent_encode(name, NOT_IN_NAMES));
    Some(format!("../../{pdb}/{id}/{stem}.sym"))
}

fn parse(path: &str) -> Option<(Wanted, Part)> {
    let mut parts = path.rsplit('/');
    let (file, key, name) = (parts.next()?, parts.next()?, parts.next()?);
    // The keys for ELF and Mach-O in symsrv are such as `elf-buildid-sym-ID`.
    let (prefix, id) = key.rsplit_once('-').unwrap_or(("", key));
    let part = match (name, file) {
        ("buildid", "debuginfo") => Part::Debug,
        ("buildid", "executable") => Part::Binary,
        _ if file.ends_with(".sym") => Part::Breakpad,
        // Such as `file.ptr` and `till.pd_`.
        _ if file != name => return None,
        _ if file.ends_with(".pdb") || prefix.ends_with("-sym") => Part::Debug,
        _ => Part::Binary,
    };
    let (mut wanted, id) = (Wanted { name: name.into(), ..Wanted::default() }, id.into());
    match name != "buildid" && prefix.is_empty() && key.len() >= DEBUG_ID_DIGITS {
        true => wanted.debug_id = Some(id),
        false => wanted.code_id = Some(id),
    }
    Some((wanted, part))
}
