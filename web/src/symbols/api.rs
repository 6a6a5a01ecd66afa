//! `/api/v1/symbols`: sending symbols, and listing those stored and those missing.

use axum::Json;
use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use serde::{Deserialize, Serialize};
use symbolicate::service::{Added, AddedFile, Label, Missing, SymbolFile};
use utoipa::{IntoParams, ToSchema};

use super::form;
use crate::App;
use crate::api::Items;
use crate::error::ApiResult;

const DEFAULT_LIMIT: usize = 100;
const MOST_ITEMS: usize = 1000;

#[derive(Deserialize, IntoParams)]
pub struct AddParams {
    /// The file's name. It matters only for logs that name a module and give no id.
    name: Option<String>,
    /// With `version`, tells apart the builds that share a name.
    product: Option<String>,
    version: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SymbolFileView {
    id: String,
    name: String,
    /// `breakpad`, `pdb`, `pe`, `elf` or `macho`.
    #[schema(value_type = String)]
    kind: symbolicate::symbol_file::Kind,
    cpu: Option<String>,
    debug_id: Option<String>,
    code_id: Option<String>,
    /// Functions with files and lines.
    has_debug_info: bool,
    has_unwind_info: bool,
    /// A symbol table or exports.
    has_symbols: bool,
    product: Option<String>,
    version: Option<String>,
    size: u64,
    added_at: String,
    /// Where it was found, if in a `--symbols` folder.
    path: Option<String>,
    /// Why it has been set aside. Sending it again gives it another try.
    error: Option<String>,
}

impl From<SymbolFile> for SymbolFileView {
    fn from(file: SymbolFile) -> Self {
        let SymbolFile { id, label, size, added_at, info, path, error, .. } = file;
        Self {
            id,
            name: label.name,
            kind: info.kind,
            cpu: info.cpu,
            debug_id: info.debug_id,
            code_id: info.code_id,
            has_debug_info: info.has_debug_info,
            has_unwind_info: info.has_unwind_info,
            has_symbols: info.has_symbols,
            product: label.product,
            version: label.version,
            size,
            added_at: format!("{added_at:.0}"),
            path,
            error,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct AddedFileView {
    #[serde(flatten)]
    file: SymbolFileView,
    /// False if the same was stored already.
    new: bool,
    /// How many crashes lacked it.
    repairs: u64,
    /// Set when crashes lack another build of a module with this name.
    warning: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct AddedView {
    files: Vec<AddedFileView>,
    /// The members of an archive that could not be read, each with its cause.
    problems: Vec<String>,
    /// How many members of an archive are no symbols.
    ignored: usize,
    /// How many crashes are being worked again.
    repairs: u64,
}

impl From<Added> for AddedView {
    fn from(Added { files, problems, ignored, repairs }: Added) -> Self {
        let view = |AddedFile { file, new, repairs, warning }| AddedFileView {
            file: SymbolFileView::from(file),
            new,
            repairs,
            warning,
        };
        Self { files: files.into_iter().map(view).collect(), problems, ignored, repairs }
    }
}

/// Send a symbol file, a binary or an archive of them, as the body or as the file of a form.
/// The answer comes once it is stored durably. Crashes that lacked it are then worked again.
#[utoipa::path(
    post, path = "/api/v1/symbols", operation_id = "add_symbols", params(AddParams),
    request_body(content_type = "application/octet-stream"),
    responses((status = OK, body = AddedView)),
)]
pub async fn add(
    State(app): State<App>,
    Query(AddParams { name, product, version }): Query<AddParams>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<AddedView>> {
    let label = Label { name: name.unwrap_or_default(), product, version };
    Ok(Json(form::add(&app, label, &headers, body).await?.into()))
}

#[derive(Deserialize, IntoParams)]
pub struct ListParams {
    /// A module's name, debug id or code id.
    q: Option<String>,
    /// At most 1000. The default is 100.
    limit: Option<usize>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SymbolFileList {
    items: Vec<SymbolFileView>,
    /// The `cursor` of the next page, if there is one.
    next: Option<String>,
}

/// The symbol files that were sent or found in folders, newest first.
#[utoipa::path(
    get, path = "/api/v1/symbols", operation_id = "symbols", params(ListParams),
    responses((status = OK, body = SymbolFileList)),
)]
pub async fn list(
    State(app): State<App>,
    Query(ListParams { q, limit, cursor }): Query<ListParams>,
) -> ApiResult<Json<SymbolFileList>> {
    let limit = limit.unwrap_or(DEFAULT_LIMIT).clamp(1, MOST_ITEMS);
    let search = q.as_deref().map(str::trim).filter(|text| !text.is_empty());
    let files = app.symbols.list(search, cursor.as_deref(), limit + 1).await?;
    let next = (files.len() > limit).then(|| files[limit - 1].id.clone());
    Ok(Json(SymbolFileList {
        items: files.into_iter().take(limit).map(Into::into).collect(),
        next,
    }))
}

#[derive(Deserialize, IntoParams)]
pub struct MissingParams {
    /// At most 1000. The default is 100.
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct MissingView {
    module: String,
    debug_file: Option<String>,
    debug_id: Option<String>,
    code_id: Option<String>,
    os: Option<&'static str>,
    /// The crashes whose crashing thread has a frame in the module.
    crashes: u64,
    /// The crashes that have a frame in it on any thread.
    affected: u64,
}

impl From<Missing> for MissingView {
    fn from(Missing { module, crashes, affected, .. }: Missing) -> Self {
        Self {
            module: module.name.to_string(),
            debug_file: module.debug_file.as_deref().map(Into::into),
            debug_id: module.debug_id.as_deref().map(Into::into),
            code_id: module.code_id.as_deref().map(Into::into),
            os: module.os.map(crash::Os::as_str),
            crashes,
            affected,
        }
    }
}

/// The modules that lack symbols, ranked by the crashes whose crashing thread they would repair.
#[utoipa::path(
    get, path = "/api/v1/symbols/missing", operation_id = "missing_symbols", params(MissingParams),
    responses((status = OK, body = Items<MissingView>)),
)]
pub async fn missing(
    State(app): State<App>,
    Query(MissingParams { limit }): Query<MissingParams>,
) -> ApiResult<Json<Items<MissingView>>> {
    let missing = app.symbols.missing(limit.unwrap_or(DEFAULT_LIMIT).clamp(1, MOST_ITEMS)).await?;
    Ok(Json(Items { items: missing.into_iter().map(Into::into).collect() }))
}
