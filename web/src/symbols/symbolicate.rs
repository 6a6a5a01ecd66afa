//! Mozilla's `POST /symbolicate/v5`.

use std::collections::{BTreeMap, HashMap};

use axum::Json;
use axum::extract::State;
use bytes::Bytes;
use crash::{Address, Frame, Text};
use serde::{Deserialize, Serialize};
use symbolicate::Wanted;

use crate::App;
use crate::error::{ApiError, ApiResult};

const MOST_JOBS: usize = 10;

#[derive(Deserialize)]
struct Request {
    jobs: Option<Vec<Job>>,
    /// One job may come without a list around it.
    #[serde(flatten)]
    job: Job,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Job {
    /// Each module's debug file and debug id.
    memory_map: Vec<(Text, Text)>,
    /// Each frame is an index into `memory_map`, or -1, and an offset.
    stacks: Vec<Vec<(i64, u64)>>,
}

#[derive(Serialize)]
pub struct Reply {
    results: Vec<JobResult>,
}

#[derive(Serialize)]
struct JobResult {
    stacks: Vec<Vec<FrameResult>>,
    /// Null for a module that no frame needed.
    found_modules: BTreeMap<String, Option<bool>>,
}

#[derive(Serialize)]
struct FrameResult {
    frame: usize,
    module: Text,
    module_offset: Address,
    #[serde(flatten)]
    outermost: Option<Call>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    inlines: Vec<Call>,
}

#[derive(Serialize)]
struct Call {
    #[serde(skip_serializing_if = "Option::is_none")]
    function: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    function_offset: Option<Address>,
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u32>,
}

impl From<&Frame> for Call {
    fn from(frame: &Frame) -> Self {
        let Frame { function, function_offset, file, line, .. } = frame.clone();
        Self { function, function_offset, file, line }
    }
}

pub async fn v5(State(app): State<App>, body: Bytes) -> ApiResult<Json<Reply>> {
    let request: Request = serde_json::from_slice(&body)
        .map_err(|error| ApiError::bad_request(format!("the request is malformed: {error}")))?;
    let jobs = request.jobs.unwrap_or_else(|| vec![request.job]);
    if jobs.len() > MOST_JOBS {
        return Err(ApiError::bad_request(format!("send at most {MOST_JOBS} jobs at once")));
    }
    let mut results = Vec::new();
    for job in jobs {
        results.push(run(&app, job).await?);
    }
    Ok(Json(Reply { results }))
}

async fn run(app: &App, job: Job) -> ApiResult<JobResult> {
    let (mut found_modules, mut calls) = (BTreeMap::new(), HashMap::new());
    for (index, ((name, id), offsets)) in (0..).zip(job.memory_map.iter().zip(job.offsets()?)) {
        let found = found_modules.entry(format!("{name}/{id}")).or_insert(None);
        if !offsets.is_empty() {
            let (debug_file, debug_id) = (Some(name.clone()), Some(id.clone()));
            let module = Wanted { name: name.clone(), debug_file, debug_id, ..Wanted::default() };
            let frames = app.symbols.look_up(module, offsets.clone()).await?;
            *found = Some(frames.is_some());
            let places = offsets.into_iter().map(|offset| (index, offset));
            calls.extend(places.zip(frames.unwrap_or_default()));
        }
    }
    let describe = |(frame, place): (usize, &(i64, u64))| {
        let calls: &[Frame] = calls.get(place).map_or(&[], Vec::as_slice);
        let asked = usize::try_from(place.0).ok().and_then(|index| job.memory_map.get(index));
        let found = calls.last().and_then(|call| call.module.as_ref());
        let module = found.or(asked.map(|(name, _)| name)).cloned().unwrap_or("<unknown>".into());
        let mut inlines: Vec<_> = calls.iter().map(Call::from).collect();
        FrameResult {
            frame,
            module,
            module_offset: Address(place.1),
            outermost: inlines.pop(),
            inlines,
        }
    };
    let stacks = job.stacks.iter().map(|stack| stack.iter().enumerate().map(describe).collect());
    Ok(JobResult { stacks: stacks.collect(), found_modules })
}

impl Job {
    /// The offsets that are wanted of each module.
    fn offsets(&self) -> ApiResult<Vec<Vec<u64>>> {
        if self.stacks.is_empty() {
            return Err(ApiError::bad_request("a job has no stacks"));
        }
        let mut offsets = vec![Vec::new(); self.memory_map.len()];
        for &(index, offset) in self.stacks.iter().flatten().filter(|(index, _)| *index != -1) {
            let module = usize::try_from(index).ok().and_then(|index| offsets.get_mut(index));
            let unknown = || ApiError::bad_request(format!("memoryMap has no module {index}"));
            module.ok_or_else(unknown)?.push(offset);
        }
        Ok(offsets)
    }
}
