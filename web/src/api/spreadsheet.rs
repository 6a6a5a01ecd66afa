//! The list of buckets as CSV.

use anyhow::Result;
use api::Filter;
use api::buckets::{Order, VersionRange};
use axum::extract::{Query, State};
use axum::http::header;
use axum::response::IntoResponse;
use jiff::Timestamp;

use crate::App;
use crate::error::ApiResult;
use records::tally::Counted;

/// Excel reads UTF-8 only after this.
const BYTE_ORDER_MARK: &str = "\u{feff}";
const COLUMNS: &str = "id,signature,component,owner,count,status,fixed_in,ticket,note,first_seen,last_seen,\
     customers,first_version,last_version,fixes";

/// Every bucket within the filter. A cell that a spreadsheet would run starts with an apostrophe.
#[utoipa::path(
    get, path = "/api/v1/buckets.csv", operation_id = "buckets_csv", params(Order, Filter),
    responses((status = OK, body = String, content_type = "text/csv")),
)]
pub async fn buckets(
    State(app): State<App>,
    Query(Order { sort, only }): Query<Order>,
    Query(filter): Query<Filter>,
) -> ApiResult<impl IntoResponse> {
    let table = app.tally.select(&filter, |it| write(it.buckets(only, sort, 0..usize::MAX).0));
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"buckets.csv\""),
    ];
    Ok((headers, table.await??))
}

fn write(buckets: Vec<Counted>) -> Result<Vec<u8>> {
    // Quoting keeps a cell whole where the separator is a semicolon.
    let mut table = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(format!("{BYTE_ORDER_MARK}{COLUMNS}\n").into_bytes());
    let time = |time: Option<Timestamp>| time.map(|it| it.to_string()).unwrap_or_default();
    for Counted { bucket, customers, versions, .. } in buckets {
        let each_product = |version: fn(&VersionRange) -> &String| {
            let named = |it: &VersionRange| match it.product.as_ref().filter(|_| versions.len() > 1)
            {
                Some(product) => format!("{product} {}", version(it)),
                None => version(it).clone(),
            };
            Vec::from_iter(versions.iter().map(named)).join(", ")
        };
        let holding = bucket.fixes.0.iter().filter(|fix| fix.state.holds());
        let cells = [
            bucket.id.to_string(),
            bucket.signature,
            bucket.component,
            bucket.owner.unwrap_or_default(),
            bucket.count.to_string(),
            bucket.status.as_str().to_owned(),
            bucket.fixed_in.unwrap_or_default(),
            bucket.ticket.unwrap_or_default(),
            bucket.note.unwrap_or_default(),
            time(bucket.first_seen),
            time(bucket.last_seen),
            customers.to_string(),
            each_product(|it| &it.first),
            each_product(|it| &it.last),
            Vec::from_iter(holding.map(ToString::to_string)).join(", "),
        ];
        table.write_record(cells.map(defuse))?;
    }
    Ok(table.into_inner()?)
}

fn defuse(cell: String) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula || cell.starts_with(['\t', '\r', '\n']) { format!("'{cell}") } else { cell }
}
