//! Adding a rule to those in force.

use reqwest::Method;
use serde_json::{Value, json};

use super::send;
use crate::harness::{Install, Server, eventually};
use crate::jobs::job;

fn ended(server: &Server, task: Value) -> Value {
    let started = server.send(Method::POST, "/api/v1/jobs", &task);
    let has_ended = |it: &Value| it["finished_at"].is_string();
    eventually("the job ends", || {
        Some(job(server, started["id"].as_str().unwrap())).filter(has_ended)
    })
}

#[test]
fn a_rule_keeps_the_others_and_an_edit_of_old_rules_loses_none() {
    let install = Install::new();
    let server = install.start();
    send(&server, 0, "shelf 1 is empty");
    for add in [
        json!({"table": "ignore", "function": "*.Store.take"}),
        json!({"table": "component", "message": "shelf *", "name": "shelves"}),
    ] {
        assert_eq!(ended(&server, json!({"kind": "rebucket", "add": add}))["state"], "done");
    }
    let stale = ended(&server, json!({"kind": "rebucket", "rules": "", "replaces": 1}));
    assert!(stale["error"].as_str().unwrap().contains("have changed"), "{stale}");
    let bucket = send(&server, 1, "shelf 2 is empty")["bucket"].take();
    assert_eq!(bucket["component"], "shelves");
    assert!(!bucket["signature"].as_str().unwrap().contains("Store.take"), "{bucket}");

    let typo = json!({"kind": "rebucket", "add": {"table": "ignore", "funtion": "a"}});
    let answer = server.request(Method::POST, "/api/v1/jobs").json(&typo).send().unwrap();
    assert_eq!(answer.status(), 400);
    assert!(answer.text().unwrap().contains("funtion"));
}
