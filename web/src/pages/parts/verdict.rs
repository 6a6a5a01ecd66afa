//! What a support engineer needs to know of a crash: is it known, and what is the fix?

use anyhow::Result;
use askama::Template;
use bucket::compare_versions;
use bucket::service::{Bucket, CrashRow, Status};

use super::Stack;
use crate::pages::text::{Moment, Quantity, Wording, percent};
use crate::{App, lookup};

#[derive(Template)]
#[template(path = "parts/verdict.html")]
pub struct Verdict {
    bucket: Bucket,
    pub is_new: bool,
    headline: String,
    advice: String,
    /// Plain text for a ticket. The browser adds the link.
    summary: String,
    crash_link: String,
}

impl Verdict {
    /// `own` is how many of the bucket's crashes came with this one.
    pub fn new(bucket: Bucket, crash: &CrashRow, own: usize, stack: Option<&Stack>) -> Self {
        let is_new = bucket.count <= own as i64 && bucket.triaged_at.is_none();
        let (headline, advice) = match is_new {
            true => ("New problem".to_owned(), "No earlier crash matches this one.".to_owned()),
            false => (format!("Known problem, {}", standing(&bucket)), advice(&bucket, crash)),
        };
        let summary = summary(&headline, &bucket, crash, stack);
        Self {
            crash_link: format!("/crashes/{}", crash.id),
            bucket,
            is_new,
            headline,
            advice,
            summary,
        }
    }
}

/// Buckets that may be the same bug, each with its likeness as a percentage.
pub async fn similar(app: &App, bucket: &Bucket) -> Result<Vec<(Bucket, String)>> {
    let similar = lookup::similar(app, bucket).await?;
    Ok(similar.into_iter().map(|(bucket, score)| (bucket, percent(score.into()))).collect())
}

fn standing(bucket: &Bucket) -> String {
    match (bucket.status, &bucket.fixed_in) {
        (Status::Resolved, Some(version)) => format!("fixed in {version}"),
        (Status::Resolved, None) => "fixed".to_owned(),
        (Status::Open, _) if bucket.regressed_at.is_some() => "back after a fix".to_owned(),
        (Status::Open, _) => "still open".to_owned(),
        (Status::Ignored, _) => "ignored".to_owned(),
    }
}

fn advice(bucket: &Bucket, crash: &CrashRow) -> String {
    let since = bucket.first_seen.map(|at| format!(", the first {}", at.ago())).unwrap_or_default();
    let seen = format!("{}{since}.", bucket.count.of("crash"));
    match (bucket.status, &bucket.fixed_in, &crash.version) {
        (Status::Resolved, Some(fixed), version)
            if !version.is_empty() && compare_versions(version, fixed).is_lt() =>
        {
            format!("This crash is from {version}: upgrade to {fixed} or later. {seen}")
        }
        (Status::Open, Some(fixed), _) if bucket.regressed_at.is_some() => {
            format!("It was fixed in {fixed}, and has crashed since. {seen}")
        }
        _ => seen,
    }
}

fn summary(headline: &str, bucket: &Bucket, crash: &CrashRow, stack: Option<&Stack>) -> String {
    let product = format!("{} {}", crash.product, crash.version);
    let facts = [
        ("Signature", Some(&bucket.signature)),
        ("Component", Some(&bucket.component)),
        ("Workaround", bucket.note.as_ref()),
        ("Ticket", bucket.ticket.as_ref()),
        ("Product", Some(&product)),
        ("System", Some(&crash.os.as_system())),
        ("Customer", Some(&crash.customer)),
        ("Case", crash.case_id.as_ref()),
        ("Time", Some(&crash.occurred_at.in_full())),
        ("Reason", crash.reason.as_ref()),
        ("Message", crash.message.as_ref()),
    ]
    .map(|(name, value)| match value.map_or("", |text| text.trim()) {
        "" => String::new(),
        value => format!("{name}: {value}\n"),
    });
    format!("{headline}\n{}\n{}", facts.concat(), stack.map(Stack::as_text).unwrap_or_default())
}
