//! Gathering what the verdict on a stored crash depends on.

use std::collections::BTreeSet;

use anyhow::Result;
use crash::{Crash, Release, Verdict};
use records::buckets::{self, Bucket, evidence, signatures};
use records::crashes::CrashRow;
use records::others::Others;
use records::tally::Tally;
use records::{Labels, analyses, document, label_key, reports};
use store::Db;

use super::Buckets;
use crate::{Footing, Situation, fixes, verdict};

const MESSAGE_CHARS: usize = 300;

/// Who a verdict is for.
pub struct Audience {
    customer: Option<String>,
    case: Option<String>,
    /// What they said had crashed, if it is about one upload.
    said: Option<Release>,
    pub others: Others,
}

impl Audience {
    /// The sender of an upload.
    pub async fn of_sender(
        db: &Db,
        Labels { product, version, customer, case }: Labels,
    ) -> Result<Self> {
        let said = Some(Release { product, version });
        Ok(Self { said, case, ..Self::of_customer(db, customer).await? })
    }

    pub async fn of_customer(db: &Db, customer: Option<String>) -> Result<Self> {
        let others = Others::than(db, customer.as_deref()).await?;
        Ok(Self { customer, case: None, said: None, others })
    }

    /// Whoever has sent the crash. If several customers have, it names none of them.
    pub async fn of_crash(db: &Db, row: &CrashRow) -> Result<Self> {
        let (senders, mut labels) = (row.senders(), row.labels());
        let is_other = |it: &String| label_key(it) != label_key(&row.customer);
        if senders.iter().filter_map(|it| it.customer.as_ref()).any(is_other) {
            labels.customer = None;
        }
        labels.case.take_if(|_| senders.len() > 1);
        Ok(Self { case: labels.case, ..Self::of_customer(db, labels.customer).await? })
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
            is_seen_elsewhere: self.is_seen_elsewhere((row, crash), exactly).await?,
            is_triaged: is_decided && is_vouched_for,
            status: bucket.status,
            fixes: own.clone(),
            is_after_resolving: own.is_empty()
                && bucket.regressed_at.is_some()
                && Some(row.occurred_at) > evidence::decided_at(db, bucket).await?,
            products: Vec::new(),
            versions: Vec::new(),
            warnings: warnings(db, row, audience).await?,
            other_versions: crash.map(|it| it.also_built_as.clone()).unwrap_or_default(),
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

    /// A crash that is too weak to tell proves nothing, nor does a cut-off copy of this one.
    async fn is_seen_elsewhere(
        &self,
        (row, crash): (&CrashRow, Option<&Crash>),
        exactly: bool,
    ) -> Result<bool> {
        let (_, rules) = self.rules().await?;
        for id in evidence::witnesses(self.db(), row, exactly).await? {
            let Some(found) = analyses::load(self.db(), [&id]).await?.pop() else {
                return Ok(true);
            };
            let other = document::decode_for_grouping(&found.document)?;
            let is_copy =
                |own: &Crash| (own.is_cut_off || other.is_cut_off) && own.pid == other.pid;
            if !crash.is_some_and(is_copy)
                && !matches!(Footing::of(&other, &rules), Footing::Weak { .. })
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

async fn warnings(db: &Db, row: &CrashRow, audience: &Audience) -> Result<Vec<String>> {
    let Some(built) = &row.built_as.0 else { return Ok(Vec::new()) };
    let mut said = Vec::from_iter(audience.said.clone());
    if said.is_empty() {
        let key = |customer: &Option<String>| customer.as_deref().map(label_key);
        let all = reports::of_crash(db, &row.id).await?.into_iter().map(|it| it.upload.fields);
        let own = all.filter(|it| {
            audience.customer.is_none() || key(&it.customer) == key(&audience.customer)
        });
        said.extend(own.map(|it| it.release()));
    }
    let warnings = said.iter().filter_map(|it| built.warning_about(it));
    Ok(BTreeSet::from_iter(warnings.map(|it| audience.others.masked(&it))).into_iter().collect())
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
