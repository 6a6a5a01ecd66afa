//! A job as the API gives it, and in words.

use std::time::Duration;

use bytesize::ByteSize;
use indicatif::HumanDuration;
use serde::Deserialize;

use crate::terminal::printable;

#[derive(Deserialize)]
pub struct Job {
    pub id: String,
    pub kind: String,
    pub state: String,
    pub failures: u64,
    pub fraction: Option<f64>,
    error: Option<String>,
    parameters: serde_json::Value,
    objects: u64,
    bytes: u64,
    skipped: u64,
    total_objects: Option<u64>,
    seconds_left: Option<u64>,
    summary: Option<String>,
    pub waiting: Option<String>,
}

impl Job {
    pub fn has_ended(&self) -> bool {
        !["running", "paused"].contains(&self.state.as_str())
    }

    /// What it works on, if that has a name.
    pub fn subject(&self) -> &str {
        self.parameters["url"].as_str().or(self.parameters["customer"].as_str()).unwrap_or("-")
    }

    /// Such as `120 of 900 objects, 1.2 GiB, 3 failed, 4 minutes left`.
    pub fn progress(&self) -> String {
        let total = self.total_objects.filter(|total| !self.has_ended() && *total >= self.objects);
        let of_total = total.map(|total| format!(" of {total}")).unwrap_or_default();
        let noun = if self.kind == "rebucket" { "crash" } else { "object" };
        let noun = crash::plural(total.unwrap_or(self.objects), noun);
        let counts = [
            Some(format!("{}{of_total} {noun}", self.objects)),
            (self.bytes > 0).then(|| ByteSize(self.bytes).to_string()),
            (self.skipped > 0).then(|| format!("{} skipped", self.skipped)),
            (self.failures > 0).then(|| format!("{} failed", self.failures)),
            self.seconds_left
                .map(|left| format!("{} left", HumanDuration(Duration::from_secs(left)))),
        ];
        let counts = counts.into_iter().flatten().collect::<Vec<_>>().join(", ");
        match self.error.as_ref().or(self.waiting.as_ref()).or(self.summary.as_ref()) {
            Some(remark) => format!("{counts}; {}", printable(remark)),
            None => counts,
        }
    }
}
