//! What a support engineer needs to know of a crash: is it known, and what is the fix?

use anyhow::Result;
use askama::Template;
use bucket::service::Standing;
use records::buckets::Bucket;
use records::crashes::CrashRow;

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
        let standing = Standing::of(&bucket, crash, own);
        let is_new = matches!(standing, Standing::New);
        let (headline, advice) = (headline(&standing), advice(&standing, &bucket, crash));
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

pub fn headline(standing: &Standing) -> String {
    let state = match standing {
        Standing::New => return "New problem".to_owned(),
        Standing::Fixed { fixed_in: Some(version), .. } => &format!("fixed in {version}"),
        Standing::Fixed { fixed_in: None, .. } => "fixed",
        Standing::Regressed { .. } => "back after a fix",
        Standing::Open => "still open",
        Standing::Ignored => "ignored",
    };
    format!("Known problem, {state}")
}

fn advice(standing: &Standing, bucket: &Bucket, crash: &CrashRow) -> String {
    let since = bucket.first_seen.map(|at| format!(", the first {}", at.ago())).unwrap_or_default();
    let seen = format!("{}{since}.", bucket.count.of("crash"));
    match standing {
        Standing::New => "No earlier crash matches this one.".to_owned(),
        Standing::Fixed { fixed_in: Some(fixed), needs_upgrade: true } => {
            format!("This crash is from {}: upgrade to {fixed} or later. {seen}", crash.version)
        }
        Standing::Regressed { fixed_in: Some(fixed) } => {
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
