//! The pages, the API behind them, access control and notifications.

mod access;
mod browser;
mod correcting;
mod counting;
mod notifications;
mod pages;
mod people;
mod releases;
mod splitting;

use jiff::{SignedDuration, Timestamp};
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Server, java_log};

/// A [`java_log`] that says it crashed so many days ago.
fn dated_log(bug: &str, serial: usize, days_ago: i64) -> Vec<u8> {
    let time = Timestamp::now() - SignedDuration::from_hours(24 * days_ago + 1);
    let lines = String::from_utf8(java_log(bug, serial)).unwrap();
    let record = |line| format!("{}\n", json!({"log": line, "stream": "stderr", "time": time}));
    lines.split_inclusive('\n').map(record).collect::<String>().into_bytes()
}

fn id(value: &Value) -> &str {
    value["id"].as_str().unwrap()
}

fn triage(server: &Server, bucket: &Value, change: Value) {
    server.send(Method::PATCH, &format!("/api/v1/buckets/{}", id(bucket)), &change);
}
