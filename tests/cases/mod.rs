//! Working by customer and case, and putting labels right.

mod archives;
mod corrections;
mod customers;
mod imports;
mod pages;
mod regressions;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Server, logged_trace};

fn log(bug: &str, serial: usize) -> Vec<u8> {
    logged_trace(bug, serial, "no item")
}

/// Gives the upload's id once it is done or has failed.
#[track_caller]
fn send(server: &Server, query: &str, bytes: Vec<u8>) -> String {
    let id = server.upload(query, bytes);
    server.finished(&id);
    id
}

fn path(upload: &str) -> String {
    format!("/api/v1/uploads/{upload}")
}

#[track_caller]
fn correct(server: &Server, upload: &str, change: Value) -> Value {
    server.send(Method::PATCH, &path(upload), &change)
}

#[track_caller]
fn delete(server: &Server, upload: &str) {
    server.send(Method::DELETE, &path(upload), &Value::Null);
}

/// An upload's customer, case, product and version.
#[track_caller]
fn labels(server: &Server, upload: &str) -> Value {
    let it = server.get(&path(upload));
    json!([it["customer"], it["case"], it["product"], it["version"]])
}

/// The status and message of a request that fails.
#[track_caller]
fn refusal(server: &Server, method: Method, path: &str, body: Value) -> (u16, String) {
    let answer = server.request(method, path).json(&body).send().unwrap();
    let status = answer.status().as_u16();
    (status, answer.json::<Value>().unwrap()["error"].as_str().unwrap().to_owned())
}
