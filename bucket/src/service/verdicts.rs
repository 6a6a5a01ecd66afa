//! Gathering what the verdict on a stored crash depends on.

use anyhow::Result;
use crash::{Crash, Release, Verdict};
use records::buckets::{self, Bucket, evidence, signatures};
use records::crashes::CrashRow;
use records::others::Others;
use records::tally::Tally;
use records::{Labels, label_key};
use store::Db;

use super::Buckets;
use crate::{Footing, Situation, fixes, verdict};

const MESSAGE_CHARS: usize = 300;

/// Who a verdict is for.
pub struct Audience {
    customer: Option<String>,
    case: Option<String>,
    /// What they said had crashed.
    said: Vec<Release>,
    pub others: Others,
}

impl Audience {
    /// The sender of an upload, or of all in a case.
    pub async fn of_sender(db: &Db, labels: Labels) -> Result<Self> {
        let others = Others::than(db, labels.customer.as_deref()).await?;
        let said = vec![Release { product: labels.product, version: labels.version }];
        Ok(Self { customer: labels.customer, case: labels.case, said, others })
    }

    /// Whoever has sent the crash. If several customers have, it names none of them.
    pub async fn of_crash(db: &Db, row: &CrashRow) -> Result<Self> {
        let (senders, mut labels) = (row.senders(), row.labels());
        let is_other = |it: &String| label_key(it) != label_key(&row.customer);
        if senders.iter().filter_map(|it| it.customer.as_ref()).any(is_other) {
            labels.customer = None;
        }
        labels.case.take_if(|_| senders.len() > 1);
        let reports = records::reports::of_crash(db, &row.id).await?;
        let said = reports.iter().map(|it| it.upload.fields.release()).collect();
        Ok(Self { said, ..Self::of_sender(db, labels).await? })
    }
}

impl Buckets {
    /// `row` has the labels that the audience gave it. `crash` is absent if it is only in an archive.
    pub async fn verdict(
        &self,
        (row, crash): (&CrashRow, Option<&Crash>),
        bucket: &Bucket,
        audience: &Audience,
        tally: &Tally,
    ) -> Result<Verdict> {
        let (db, release, own) = (self.db(), row.release(), &bucket.fixes.0);
        let footing = match crash {
            Some(crash) => Footing::of(crash, &self.rules().await?.1),
            None => Footing::of_archived(bucket.provisional),
        };
        let absorbed = buckets::absorbed_by(db, &bucket.id).await?;
        let family = || [bucket].into_iter().chain(&absorbed);
        // Offsets that are merely alike prove nothing, unless a person has merged their bucket.
        let exactly = matches!(footing, Footing::Offsets { .. });
        let is_vouched_for = !exactly || family().any(|it| it.id == row.signature_key);
        let is_decided = !absorbed.is_empty() || bucket.triaged_at.is_some();
        let mut workarounds = Vec::new();
        for note in family().filter_map(|it| it.note.as_ref()).map(|it| audience.others.masked(it))
        {
            if !workarounds.contains(&note) {
                workarounds.push(note);
            }
        }
        let mut situation = Situation {
            is_seen_elsewhere: evidence::is_seen_elsewhere(db, row, exactly).await?,
            is_triaged: is_decided && is_vouched_for,
            status: bucket.status,
            fixes: own.clone(),
            is_after_resolving: own.is_empty()
                && bucket.regressed_at.is_some()
                && Some(row.occurred_at) > evidence::decided_at(db, bucket).await?,
            products: Vec::new(),
            versions: Vec::new(),
            warnings: warnings(row, audience),
            facts: facts(row, crash, bucket, audience),
            release,
            footing,
            workarounds,
        };
        if fixes::needs_products(own, situation.release.product.as_deref()) {
            situation.products = fixes::products_of(&evidence::releases(db, &bucket.id).await?);
        }
        let product = situation.release.product.as_deref();
        let applying = fixes::for_product(own, product, &situation.products);
        if let Some((_, next)) = applying.iter().find(|(_, fix)| fix.after.is_some()) {
            let product = next.product.as_deref().unwrap_or(&row.product);
            let is_own = |it: &Release| {
                crash::is_same_product(it.product.as_deref().unwrap_or_default(), product)
            };
            let known = self.known_releases(tally).await?.into_iter().filter(is_own);
            situation.versions = known.filter_map(|it| it.version).collect();
        }
        Ok(verdict(&situation))
    }
}

fn warnings(row: &CrashRow, audience: &Audience) -> Vec<String> {
    let warning = |said| row.built_as.0.as_ref()?.warning_about(said);
    let warnings = audience.said.iter().filter_map(warning).map(|it| audience.others.masked(&it));
    std::collections::BTreeSet::from_iter(warnings).into_iter().collect()
}

fn facts(
    row: &CrashRow,
    crash: Option<&Crash>,
    bucket: &Bucket,
    audience: &Audience,
) -> Vec<(&'static str, String)> {
    let discreet = |text: Option<&str>| audience.others.masked(text.unwrap_or_default());
    let message = row.message.as_deref().and_then(|it| it.lines().next());
    let message = String::from_iter(discreet(message).chars().take(MESSAGE_CHARS));
    let diagnosis = crash.and_then(|it| it.diagnosis.as_ref()).map(|it| it.summary.as_str());
    // That of a bucket without a stack quotes whoever sent its first crash.
    let signature = Some(&bucket.signature).filter(|it| !signatures::is_stackless(it));
    vec![
        ("Product", discreet(Some(&row.release().to_string()))),
        ("Customer", audience.customer.clone().unwrap_or_default()),
        ("Case", audience.case.clone().unwrap_or_default()),
        ("Time", row.occurred_at.strftime("%Y-%m-%d %H:%M:%S UTC").to_string()),
        ("Cause", discreet(diagnosis)),
        ("Reason", discreet(row.reason.as_deref())),
        ("Message", message),
        ("Signature", discreet(signature.map(String::as_str))),
    ]
}
