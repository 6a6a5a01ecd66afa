//! `/api/v1/symbols`: sending symbols, and listing those stored and those missing.

use api::Items;
use api::symbols::{
    AddParams, AddedFileView, AddedView, ListParams, MissingParams, MissingView, SymbolFileList,
    SymbolFileView,
};
use axum::Json;
use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use symbolicate::service::{Added, AddedFile, Label, Missing, SymbolFile};

use super::form;
use crate::App;
use crate::error::ApiResult;

const DEFAULT_LIMIT: usize = 100;
const MOST_ITEMS: usize = 1000;

fn file_view(file: SymbolFile) -> SymbolFileView {
    let SymbolFile { id, label, size, added_at, info, path, error, .. } = file;
    SymbolFileView {
        id,
        name: label.name,
        kind: serde_json::json!(info.kind).as_str().unwrap_or_default().to_owned(),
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

pub fn added_view(Added { files, problems, ignored, repairs }: Added) -> AddedView {
    let view = |AddedFile { file, new, repairs, warning }| AddedFileView {
        file: file_view(file),
        new,
        repairs,
        warning,
    };
    AddedView { files: files.into_iter().map(view).collect(), problems, ignored, repairs }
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
    Query(AddParams { name, product, version, relabel }): Query<AddParams>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<AddedView>> {
    let label = Label { name: name.unwrap_or_default(), product, version };
    let added = form::add(&app, label, &headers, body).await?;
    if relabel == Some(true) {
        app.symbols.relabel(added.files.iter().map(|it| &it.file).collect()).await?;
    }
    Ok(Json(added_view(added)))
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
    Ok(Json(SymbolFileList { items: files.into_iter().take(limit).map(file_view).collect(), next }))
}

fn missing_view(Missing { module, crashes, affected, .. }: Missing) -> MissingView {
    MissingView {
        module: module.name.to_string(),
        debug_file: module.debug_file.as_deref().map(Into::into),
        debug_id: module.debug_id.as_deref().map(Into::into),
        code_id: module.code_id.as_deref().map(Into::into),
        os: module.os.map(|os| os.as_str().to_owned()),
        crashes,
        affected,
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
    Ok(Json(Items { items: missing.into_iter().map(missing_view).collect() }))
}
