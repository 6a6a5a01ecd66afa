//! A job as those who watch it see it.

pub use crash::JobState as State;
use jiff::Timestamp;

use crate::selected;

/// For estimates, handling one object costs as much as moving this many bytes.
const BYTES_PER_OBJECT: f64 = 256.0 * 1024.0;

#[derive(Clone, Debug, Default)]
pub struct Job {
    pub id: String,
    pub kind: String,
    pub parameters: serde_json::Value,
    pub state: State,
    pub objects: u64,
    pub bytes: u64,
    /// Objects that needed no work.
    pub skipped: u64,
    skipped_bytes: u64,
    pub failures: u64,
    pub total_objects: Option<u64>,
    pub total_bytes: Option<u64>,
    worked_millis: u64,
    /// What the job has achieved, in words.
    pub summary: Option<String>,
    /// What a running job is held up by.
    pub waiting: Option<String>,
    /// Why it failed.
    pub error: Option<String>,
    pub created_at: Timestamp,
    pub finished_at: Option<Timestamp>,
}

/// What a job says about one object.
#[derive(Clone, Debug)]
pub struct Note {
    pub object: String,
    pub text: String,
    pub failed: bool,
}

impl Job {
    /// From 0 to 1, once the totals are known.
    pub fn fraction(&self) -> Option<f64> {
        if self.state == State::Done {
            return Some(1.0);
        }
        let (done, left) = (self.effort_spent(), self.effort_left()?);
        Some(if done > 0.0 { done / (done + left) } else { 0.0 })
    }

    /// At the pace that the job has kept so far.
    pub fn seconds_left(&self) -> Option<u64> {
        let (done, left) = (self.effort_spent(), self.effort_left()?);
        let seconds = self.worked_millis as f64 / 1000.0 * left / done;
        (done > 0.0 && !self.state.has_ended()).then_some(seconds.ceil() as u64)
    }

    fn effort_spent(&self) -> f64 {
        effort(self.objects + self.failures, self.bytes)
    }

    fn effort_left(&self) -> Option<f64> {
        Some(effort(
            self.total_objects?.saturating_sub(self.objects + self.skipped + self.failures),
            self.total_bytes.unwrap_or(0).saturating_sub(self.bytes + self.skipped_bytes),
        ))
    }
}

fn effort(objects: u64, bytes: u64) -> f64 {
    objects as f64 + bytes as f64 / BYTES_PER_OBJECT
}

selected!(Job, "jobs":
    id, kind, parameters: Json, state, objects, bytes = "bytes + partial_bytes", skipped,
    skipped_bytes, total_objects, total_bytes, worked_millis, summary, waiting, error, created_at,
    finished_at, failures = "(SELECT COUNT(*) FROM job_notes WHERE job_id = jobs.id AND failed = 1)",
);

impl Note {
    pub fn failure(object: impl ToString, cause: &anyhow::Error) -> Self {
        Self { object: object.to_string(), text: format!("{cause:#}"), failed: true }
    }

    pub fn finding(object: impl ToString, text: impl Into<String>) -> Self {
        Self { object: object.to_string(), text: text.into(), failed: false }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skipped_objects_do_not_flatter_the_estimate() {
        let job = Job { objects: 10, skipped: 960, worked_millis: 5000, ..Job::default() };
        assert_eq!((job.fraction(), job.seconds_left()), (None, None));
        let job = Job { total_objects: Some(1000), ..job };
        assert_eq!((job.fraction(), job.seconds_left()), (Some(0.25), Some(15)));
    }
}
