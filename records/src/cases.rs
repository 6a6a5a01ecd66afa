//! Customers and their cases. Neither has a row: each is the uploads that name it.

use std::collections::HashSet;

use anyhow::Result;
use jiff::Timestamp;
use store::{Db, Query, select, selected, sql};

use crate::crashes::CrashRow;
use crate::listing::{Listing, containing};
use crate::{Labels, label_key};

/// One number at one customer, or at none.
pub struct Case {
    pub customer: Option<String>,
    pub number: String,
    pub uploads: u64,
    pub failed: u64,
    pub last_received: Timestamp,
}

selected!(Case, "uploads":
    customer = "MIN(customer)",
    number = "MIN(case_id)",
    uploads = "COUNT(*)",
    failed = "COUNT(CASE WHEN state = 'failed' THEN 1 END)",
    last_received = "MAX(received_at)",
);

fn cases(listing: &Listing) -> Query {
    listing.narrow(select::<Case>("uploads")).push(" AND case_key IS NOT NULL")
}

/// The cases of the listed uploads, the latest first.
pub async fn among(db: &Db, listing: &Listing, most: usize) -> Result<Vec<Case>> {
    let latest = " GROUP BY case_key, customer_key ORDER BY MAX(received_at) DESC";
    cases(listing).push(latest).at_most(most).all(db).await
}

/// The cases whose number contains `text`. The closest come first.
pub async fn find(db: &Db, text: &str, most: usize) -> Result<Vec<Case>> {
    let query = cases(&Listing::default()).push(
        " AND case_key LIKE ? ESCAPE '!' GROUP BY case_key, customer_key
         ORDER BY length(case_key), MAX(received_at) DESC",
    );
    query.bind(containing(&label_key(text))).at_most(most).all(db).await
}

/// The customers whose name contains `text`, each in one of its spellings.
pub async fn customers(db: &Db, text: &str, most: usize) -> Result<Vec<String>> {
    // Leaps from key to key in the index, since one customer can have a million uploads.
    let query = sql("WITH RECURSIVE known (found) AS (
             SELECT MIN(customer_key) FROM uploads WHERE customer_key IS NOT NULL
             UNION ALL SELECT (SELECT MIN(customer_key) FROM uploads WHERE customer_key > found)
             FROM known WHERE found IS NOT NULL
         )
         SELECT (SELECT customer FROM uploads WHERE customer_key = found ORDER BY id LIMIT 1)
         FROM known WHERE found LIKE ? ESCAPE '!' ORDER BY found");
    query.bind(containing(&label_key(text))).at_most(most).all(db).await
}

struct Sent {
    position: u64,
    labels: Labels,
    row: CrashRow,
}

selected!(Sent, "reports": position; labels: Labels, row: CrashRow);

/// The crashes in the listed uploads, the latest first, with the labels of those uploads only.
/// Tells whether there are more than `most` reports, and so whether any may be left out.
pub async fn crashes(db: &Db, listing: &Listing, most: usize) -> Result<(Vec<CrashRow>, bool)> {
    let query = listing.narrow(select::<Sent>(
        "uploads JOIN reports ON reports.upload_id = uploads.id JOIN crashes ON crashes.id = crash_id",
    ));
    let query = query.push(" ORDER BY occurred_at DESC, uploads.received_at, uploads.id");
    let mut sent: Vec<Sent> = query.at_most(most + 1).all(db).await?;
    let (is_cut, mut seen) = (sent.len() > most, HashSet::new());
    sent.retain(|it| seen.insert(it.row.id.clone()));
    sent.sort_by_key(|it| std::cmp::Reverse((it.row.occurred_at, it.position)));
    let rows = sent.into_iter().map(|Sent { labels, mut row, .. }| {
        let labels = row.with_first_version(labels);
        row.show_with(Labels { product: labels.product.or(row.labels().product), ..labels });
        row
    });
    Ok((rows.collect(), is_cut))
}

impl CrashRow {
    /// With what one upload's sender said, and with nobody else's customer or case.
    pub fn as_sent_with(mut self, labels: Labels) -> Self {
        let labels = self.with_first_version(labels);
        self.show_with(labels.or(Labels { customer: None, case: None, ..self.labels() }));
        self
    }

    /// An upload's labels, with the version that its customer first gave this crash.
    fn with_first_version(&self, labels: Labels) -> Labels {
        let customer = |labels: &Labels| labels.customer.as_deref().map(label_key);
        let own = self.sent_as.0.iter().find(|it| customer(it) == customer(&labels));
        let version = own.cloned().unwrap_or_else(|| self.labels()).version;
        Labels { version, ..labels.overruled_by(self.built_as.0.as_ref()) }
    }

    /// Each customer and case that has sent it, once.
    pub fn senders(&self) -> Vec<Labels> {
        let mut all =
            if self.sent_as.0.is_empty() { vec![self.labels()] } else { self.sent_as.0.clone() };
        let mut seen = HashSet::from([[None, None]]);
        all.retain(|it| {
            seen.insert([&it.customer, &it.case].map(|it| it.as_deref().map(label_key)))
        });
        all
    }
}
