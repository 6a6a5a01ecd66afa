//! Products and releases, fixes, and the verdict.

mod builds;
mod fixes;
pub mod trends;
mod verdicts;

use reqwest::Method;
use serde_json::Value;

use crate::harness::Server;
use crate::jobs::bucket_path;

/// The version to upgrade to, or else the answer.
#[track_caller]
fn told(server: &Server, crash: &Value) -> String {
    let verdict = &again(server, crash)["verdict"];
    verdict["upgrade_to"].as_str().or(verdict["answer"].as_str()).unwrap().to_owned()
}

/// The crash as it is once nothing is pending.
fn again(server: &Server, crash: &Value) -> Value {
    server.settled();
    server.get(&format!("/api/v1/crashes/{}", crash["id"].as_str().unwrap()))
}

#[track_caller]
fn triage(server: &Server, crash: &Value, change: Value) -> Value {
    server.send(Method::PATCH, &bucket_path(crash), &change)
}

fn status(server: &Server, crash: &Value) -> Value {
    server.get(&bucket_path(&again(server, crash)))["status"].take()
}
