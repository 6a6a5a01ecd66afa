//! Correcting buckets: splits, rules from the web, and the signatures of an earlier release.

mod rules;
mod split;
mod upgrade;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Server, logged_trace};
use crate::jobs::{bucket_path, crash_path};

/// Every message gives the same signature.
pub fn send(server: &Server, serial: usize, message: &str) -> Value {
    server.crash_of("", logged_trace("stock", serial, message))
}

/// The id of the bucket that the crash is in now.
fn home(server: &Server, crash: &Value) -> Value {
    server.settled();
    server.get(&crash_path(crash))["bucket"]["id"].take()
}

/// Gives the bucket that has them afterwards.
fn split(server: &Server, crashes: &[&Value], into: Option<&Value>) -> Value {
    let ids = Vec::from_iter(crashes.iter().map(|it| &it["id"]));
    let path = bucket_path(&server.get(&crash_path(crashes[0]))) + "/split";
    server.send(Method::POST, &path, &json!({"crashes": ids, "into": into}))
}

fn path(bucket: &Value, action: &str) -> String {
    format!("/api/v1/buckets/{}{action}", bucket["id"].as_str().unwrap())
}
