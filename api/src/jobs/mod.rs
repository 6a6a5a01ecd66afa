//! `/api/v1/jobs`: long work that runs on the server.

mod task;

use crash::JobState;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
pub use task::{Erase, Export, Import, NewRule, Rebucket, Restore, Retention, Task};

// A job and its progress. `kind` and `parameters` are no `Task`, since a newer server has more.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct JobView {
    pub id: String,
    /// `import`, `export`, `restore`, `retention`, `erase` or `rebucket`.
    pub kind: String,
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    pub parameters: serde_json::Value,
    /// `running`, `paused`, `done`, `failed` or `cancelled`. A done job can have `failures`.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub state: JobState,
    pub objects: u64,
    pub bytes: u64,
    /// Objects that needed no work.
    pub skipped: u64,
    /// Objects that failed. The job's notes name them.
    pub failures: u64,
    pub total_objects: Option<u64>,
    pub total_bytes: Option<u64>,
    /// From 0 to 1.
    pub fraction: Option<f64>,
    pub seconds_left: Option<u64>,
    /// What the job has achieved, in words.
    pub summary: Option<String>,
    /// What a running job is held up by.
    pub waiting: Option<String>,
    /// Why it failed.
    pub error: Option<String>,
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub created_at: Timestamp,
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub finished_at: Option<Timestamp>,
}

/// The query that picks a page of a job's notes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
pub struct NotesQuery {
    /// True for the failures, false for the findings of a dry run.
    #[serde(default)]
    pub failed: bool,
    /// The `next` of the page before.
    #[serde(default)]
    pub after: String,
}

// A page of a job's notes.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct JobNotes {
    pub items: Vec<JobNote>,
    pub next: Option<String>,
}

// What a job says about one object.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct JobNote {
    pub object: String,
    pub text: String,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_job_of_a_newer_server_is_read() {
        let job = json!({
            "id": "3f9a", "kind": "compact", "parameters": {"kind": "compact", "level": 3},
            "state": "running", "objects": 1, "bytes": 2, "skipped": 0, "failures": 0,
            "created_at": "2026-03-01T00:00:00Z", "priority": "low",
        });
        assert_eq!(serde_json::from_value::<JobView>(job).unwrap().kind, "compact");
    }

    #[test]
    fn a_task_is_stored_with_its_kind_and_every_parameter() {
        let task: Task = serde_json::from_str(r#"{"kind": "export", "url": "s3://b/"}"#).unwrap();
        let stored = json!({
            "kind": task.kind(), "url": "s3://b/", "every_seconds": null, "storage_class": null,
        });
        assert_eq!(json!(task), stored);
    }
}
