//! One method for each route that a program of ours calls.

use std::io::Read;

use crash::{BucketId, CrashId, UploadId};
use reqwest::Method;
use reqwest::blocking::Body;

use super::Client;
use crate::buckets::BucketView;
use crate::corrections::{LabelChange, Rename, Renamed};
use crate::crashes::CrashOutline;
use crate::error::Result;
use crate::jobs::{JobNotes, JobView, NotesQuery, Task};
use crate::symbols::{AddParams, AddedView, MissingParams, MissingView};
use crate::uploads::{UploadChoice, UploadView};
use crate::{Filter, Items, Page, Paging};

impl Client {
    /// An upload's state, and the crashes found in it. [`FileUpload`](super::FileUpload) sends one.
    pub fn upload(&self, id: &UploadId) -> Result<UploadView> {
        self.get(&format!("uploads/{id}"))
    }

    /// Some of the uploads that pass, the latest first.
    pub fn uploads(
        &self,
        filter: &Filter,
        choice: UploadChoice,
        paging: Paging,
    ) -> Result<Page<UploadView>> {
        self.send(self.request(Method::GET, "uploads").query(filter).query(&choice).query(&paging))
    }

    /// Changes an upload's labels.
    pub fn correct_upload(&self, id: &UploadId, change: &LabelChange) -> Result<UploadView> {
        self.send(self.request(Method::PATCH, &format!("uploads/{id}")).json(change))
    }

    /// Deletes an upload, with the crashes that no other has.
    pub fn delete_upload(&self, id: &UploadId) -> Result<()> {
        self.succeed(self.request(Method::DELETE, &format!("uploads/{id}"))).map(drop)
    }

    /// Takes one step in renaming a customer. Repeat it until nothing remains.
    pub fn rename_customer(&self, rename: &Rename) -> Result<Renamed> {
        self.send(self.request(Method::POST, "customers/rename").json(rename))
    }

    /// A crash, its bucket and the verdict for an upload's sender, without the stacks.
    pub fn crash_outline(&self, id: &CrashId, upload: &UploadId) -> Result<CrashOutline> {
        self.get(&format!("crashes/{id}?upload={upload}"))
    }

    /// One bucket.
    pub fn bucket(&self, id: &BucketId) -> Result<BucketView> {
        self.get(&format!("buckets/{id}"))
    }

    /// Sends a symbol file, a binary or an archive of them, which is `size` bytes long.
    pub fn add_symbols(
        &self,
        params: &AddParams,
        content: impl Read + Send + 'static,
        size: u64,
    ) -> Result<AddedView> {
        let request = self.request(Method::POST, "symbols").query(params);
        self.send(request.body(Body::sized(content, size)))
    }

    /// The modules whose symbols would repair the most crashes.
    pub fn missing_symbols(&self, params: &MissingParams) -> Result<Vec<MissingView>> {
        let request = self.request(Method::GET, "symbols/missing").query(params);
        Ok(self.send::<Items<_>>(request)?.items)
    }

    /// Starts a job. If the same one is running or paused, that one carries on.
    pub fn start_job(&self, task: &Task) -> Result<JobView> {
        self.send(self.request(Method::POST, "jobs").json(task))
    }

    /// The jobs that have not ended, then the latest that have.
    pub fn jobs(&self) -> Result<Vec<JobView>> {
        Ok(self.get::<Items<_>>("jobs")?.items)
    }

    /// Like [`Self::jobs`], but keeps the fields that a newer server adds.
    pub fn jobs_as_json(&self) -> Result<Vec<serde_json::Value>> {
        Ok(self.get::<Items<_>>("jobs")?.items)
    }

    /// A job's progress.
    pub fn job(&self, id: &str) -> Result<JobView> {
        self.get(&format!("jobs/{id}"))
    }

    /// A page of what a job says about single objects.
    pub fn job_notes(&self, id: &str, query: &NotesQuery) -> Result<JobNotes> {
        self.send(self.request(Method::GET, &format!("jobs/{id}/notes")).query(query))
    }

    /// Stops a job where it is, until it is resumed.
    pub fn pause_job(&self, id: &str) -> Result<JobView> {
        self.send(self.request(Method::POST, &format!("jobs/{id}/pause")))
    }

    /// Has a paused job carry on.
    pub fn resume_job(&self, id: &str) -> Result<JobView> {
        self.send(self.request(Method::POST, &format!("jobs/{id}/resume")))
    }

    /// Ends a job. What it has finished stays.
    pub fn cancel_job(&self, id: &str) -> Result<JobView> {
        self.send(self.request(Method::POST, &format!("jobs/{id}/cancel")))
    }
}
