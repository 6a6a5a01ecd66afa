//! What the webhook is sent.

use api::buckets::BucketView;
use records::buckets::history::{Action, Entry};
use serde_json::{Value, json};

const FORMAT_VERSION: u32 = 1;

/// `text` is for Slack, and the rest for programs.
pub fn new(event: &Entry, bucket: BucketView, server: &str) -> Value {
    let (component, detail) = (escape(&bucket.component), event.detail.as_deref().map(escape));
    let (kind, headline) = match (event.action, detail) {
        (Action::Regressed, Some(version)) => {
            ("regressed", format!("Regression in {component}, version {version}"))
        }
        (Action::Regressed, None) => ("regressed", format!("Regression in {component}")),
        (Action::Spiked, count) => {
            let count = count.unwrap_or_default();
            ("spiking", format!("Spike in {component}, {count} crashes in 24 hours"))
        }
        _ if bucket.provisional => ("new", format!("New crash in {component}, without symbols")),
        _ => ("new", format!("New crash in {component}")),
    };
    let url = format!("{server}/buckets/{}", bucket.id);
    json!({
        "text": format!("{headline}: <{url}|{}>", escape(&bucket.signature)),
        "version": FORMAT_VERSION,
        "id": event.id,
        "event": kind,
        "at": event.at,
        "url": url,
        "bucket": bucket,
    })
}

/// In Slack, angle brackets make links and mention whole channels.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
