//! Lists of uploads, by the filters that crashes have.

use std::ops::Range;

use anyhow::Result;
use api::Filter;
use crash::UploadState;
use store::{Db, Query, select, sql};

use crate::uploads::UploadRecord;
use crate::{label_key, tally};

/// The uploads that pass a filter. Its period is about the time of receipt, `q` about the name,
/// customer and case, and what only crashes have about any crash in the upload.
#[derive(Default)]
pub struct Listing {
    pub filter: Filter,
    pub state: Option<UploadState>,
    /// Only those that name no customer.
    pub nameless: bool,
}

impl Listing {
    /// Some of them, the latest first, and how many there are.
    pub async fn page(&self, db: &Db, part: Range<usize>) -> Result<(Vec<UploadRecord>, usize)> {
        Ok((self.latest(db, part).await?, self.count(db).await?))
    }

    pub async fn latest(&self, db: &Db, part: Range<usize>) -> Result<Vec<UploadRecord>> {
        let query = self.narrow(select::<UploadRecord>("uploads"));
        let query = query.push(" ORDER BY received_at DESC, id").at_most(part.len());
        query.push(" OFFSET ?").bind(part.start).all(db).await
    }

    pub async fn count(&self, db: &Db) -> Result<usize> {
        Ok(self.narrow(sql("SELECT COUNT(*) FROM uploads")).one::<u64>(db).await? as usize)
    }

    /// Appends `WHERE` to a query that has the table `uploads`.
    pub(crate) fn narrow(&self, query: Query) -> Query {
        let Filter { product, version, customer, case, os, component, status, bucket, q, .. } =
            &self.filter;
        let period = tally::period(&self.filter, store::now() / 1000);
        let mut query = query.push(" WHERE 1 = 1");
        if period != (i64::MIN..i64::MAX) {
            let [start, end] = [period.start, period.end].map(|it| it.saturating_mul(1000));
            let within = " AND uploads.received_at >= ? AND uploads.received_at < ?";
            query = query.push(within).bind(start).bind(end);
        }
        if self.nameless {
            query = query.push(" AND customer_key IS NULL");
        }
        let state = self.state.map(|state| state.as_str().to_owned());
        let [customer, case] = [customer, case].map(|it| it.as_deref().map(label_key));
        query = equal(query, [("state", state), ("customer_key", customer), ("case_key", case)]);
        for (label, wanted) in [("product", product), ("version", version)] {
            let Some(wanted) = wanted else { continue };
            let said_or_read = format!(
                " AND (uploads.{label} = ? OR uploads.{label} IS NULL AND EXISTS (
                     SELECT 1 FROM reports WHERE upload_id = uploads.id AND reports.{label} = ?)
                  OR EXISTS (SELECT 1 FROM reports JOIN crashes ON crashes.id = crash_id
                     WHERE reports.upload_id = uploads.id AND built_as IS NOT NULL
                       AND crashes.{label} = ?))"
            );
            query = query.push(&said_or_read).bind(wanted).bind(wanted).bind(wanted);
        }
        let of_crash = [
            ("os", os.clone()),
            ("component", component.clone()),
            ("status", status.map(|status| status.as_str().to_owned())),
            ("bucket_id", bucket.clone()),
        ];
        if of_crash.iter().any(|(_, wanted)| wanted.is_some()) || self.filter.kind.is_some() {
            query = query.push(
                " AND EXISTS (SELECT 1 FROM reports JOIN crashes ON crashes.id = crash_id
                 JOIN buckets ON buckets.id = bucket_id WHERE reports.upload_id = uploads.id",
            );
            if let Some(kinds) = &self.filter.kind {
                let names = kinds.0.iter().map(|kind| kind.map_or("", crash::Kind::as_str));
                query = query.push(" AND COALESCE(kind, '') IN ").list(names);
            }
            query = equal(query, of_crash).push(")");
        }
        let Some(text) = q else { return query };
        let key = containing(&label_key(text));
        let found = " AND (LOWER(name) LIKE LOWER(?) ESCAPE '!'
            OR customer_key LIKE ? ESCAPE '!' OR case_key LIKE ? ESCAPE '!')";
        query.push(found).bind(containing(text)).bind(&key).bind(key)
    }
}

fn equal<const N: usize>(query: Query, columns: [(&'static str, Option<String>); N]) -> Query {
    let wanted = columns.into_iter().filter_map(|(column, value)| Some((column, value?)));
    wanted
        .fold(query, |query, (column, value)| query.push(&format!(" AND {column} = ?")).bind(value))
}

/// The pattern for `LIKE ? ESCAPE '!'` that finds `text` anywhere.
pub(crate) fn containing(text: &str) -> String {
    format!("%{}%", text.replace('!', "!!").replace('%', "!%").replace('_', "!_"))
}
