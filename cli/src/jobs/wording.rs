//! A job in words.

use std::time::Duration;

use api::jobs::JobView;
use bytesize::ByteSize;
use indicatif::HumanDuration;

use crate::terminal::printable;

/// Such as `import running: 120 of 900 objects`.
pub fn headline(job: &JobView) -> String {
    format!("{} {}: {}", job.kind, job.state.as_str(), progress(job))
}

/// A line of `jobs list`.
pub fn row(job: &JobView) -> String {
    let (id, kind, state) = (&job.id, &job.kind, job.state.as_str());
    format!("{id}  {kind:9}  {state:9}  {}  {}", printable(subject(job)), progress(job))
}

/// What it works on, if that has a name.
fn subject(job: &JobView) -> &str {
    job.parameters["url"].as_str().or(job.parameters["customer"].as_str()).unwrap_or("-")
}

/// Such as `120 of 900 objects, 1.2 GiB, 3 failed, 4 minutes left`.
pub fn progress(job: &JobView) -> String {
    let total = job.total_objects.filter(|total| !job.state.has_ended() && *total >= job.objects);
    let of_total = total.map(|total| format!(" of {total}")).unwrap_or_default();
    let noun = if job.kind == "rebucket" { "crash" } else { "object" };
    let noun = crash::plural(total.unwrap_or(job.objects), noun);
    let counts = [
        Some(format!("{}{of_total} {noun}", job.objects)),
        (job.bytes > 0).then(|| ByteSize(job.bytes).to_string()),
        (job.skipped > 0).then(|| format!("{} skipped", job.skipped)),
        (job.failures > 0).then(|| format!("{} failed", job.failures)),
        job.seconds_left.map(|left| format!("{} left", HumanDuration(Duration::from_secs(left)))),
    ];
    let counts = counts.into_iter().flatten().collect::<Vec<_>>().join(", ");
    match job.error.as_ref().or(job.waiting.as_ref()).or(job.summary.as_ref()) {
        Some(remark) => format!("{counts}; {}", printable(remark)),
        None => counts,
    }
}
