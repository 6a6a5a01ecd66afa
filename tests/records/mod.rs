//! Nothing that was acknowledged is lost, and nothing that was erased survives.

mod check;
mod erasure;
mod identity;
mod leftovers;
mod remains;
mod rework;
mod shared;

use std::path::PathBuf;
use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Install, Run, S3Bucket, Server, eventually, files_in, logged_trace};
use crate::jobs::{job, run};

/// Starts an erasure, with less delay than the command has, and gives the job's id.
fn start_erasing(server: &Server, customer: &str) -> String {
    let task = json!({"kind": "erase", "customer": customer});
    server.send(Method::POST, "/api/v1/jobs", &task)["id"].as_str().unwrap().to_owned()
}

/// Gives the summary as soon as the job is done.
#[track_caller]
fn summary(server: &Server, id: &str) -> String {
    let job =
        eventually("the job ends", || Some(job(server, id)).filter(|it| it["state"] != "running"));
    assert!(job["state"] == "done" && job["failures"] == 0, "{job}");
    job["summary"].as_str().unwrap().to_owned()
}

#[track_caller]
pub fn erase(server: &Server, customer: &str) -> String {
    summary(server, &start_erasing(server, customer))
}

/// The command that puts everything in one tier.
pub fn retention(install: &Install, tier: &str) -> String {
    let policy = install.path("policy.toml");
    std::fs::write(&policy, format!("[[rule]]\ntier = '{tier}'")).unwrap();
    format!("retention {}", policy.display())
}

/// A new server with what an archive holds.
pub fn restored(url: &str) -> (Server, Install) {
    let install = Install::new();
    let server = install.start();
    run(&server, &format!("restore {url}"));
    (server, install)
}

/// The length of a list such as `crashes?customer=Acme`.
#[track_caller]
pub fn total(server: &Server, list: &str) -> u64 {
    server.get(&format!("/api/v1/{list}"))["total"].as_u64().unwrap()
}

fn original(server: &Server, upload: &str) -> Result<Vec<u8>, u16> {
    server.download(&format!("/api/v1/uploads/{upload}/original"))
}

/// Calls `send` with each number below `count`, from several threads. Gives the results in order.
pub fn together<T: Send>(threads: usize, count: usize, send: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (numbers, send) = (Vec::from_iter(0..count), &send);
    std::thread::scope(|scope| {
        let shares = numbers.chunks(count.div_ceil(threads));
        let senders =
            Vec::from_iter(shares.map(|share| {
                scope.spawn(move || Vec::from_iter(share.iter().map(|it| send(*it))))
            }));
        senders.into_iter().flat_map(|sender| sender.join().unwrap()).collect()
    })
}

/// Each of the words that is in the raw bytes of a file in the data folder, with that file.
pub fn on_disk(install: &Install, words: &[&'static str]) -> Vec<(&'static str, PathBuf)> {
    let mut found = Vec::new();
    for file in files_in(&install.data()) {
        let bytes = std::fs::read(&file).unwrap_or_default();
        let text = String::from_utf8_lossy(&bytes).to_ascii_lowercase();
        let file = file.strip_prefix(install.data()).unwrap();
        let present = words.iter().filter(|word| text.contains(&word.to_ascii_lowercase()));
        found.extend(present.map(|word| (*word, file.to_owned())));
    }
    found
}

/// What `check` prints when it finds a problem.
#[track_caller]
fn problems(check: &mut Command) -> String {
    let output = check.output().unwrap();
    let [report, errors] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert_eq!(output.status.code(), Some(1), "check found nothing: {report}{errors}");
    report
}

#[track_caller]
pub fn assert_clean(install: &Install) {
    let report = install.command("check").succeeds();
    assert!(report.contains(": 0 problems"), "{report}");
}

#[test]
fn a_restored_bucket_is_found_by_a_frame_below_its_signature() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    let crash = server.crash_of("name=cart.log", logged_trace("cart", 0, "no item"));
    server.crash_of("name=printer.log", logged_trace("printer", 1, "no paper"));
    assert!(!crash["bucket"]["signature"].as_str().unwrap().contains("Dispatcher"), "{crash}");
    run(&server, &format!("export {}", s3.url("out")));

    for server in [&server, &restored(&s3.url("out")).0] {
        let found = server.get("/api/v1/buckets?q=cartDispatcher.deliver");
        assert_eq!(
            [&found["total"], &found["items"][0]["id"]],
            [&json!(1), &crash["bucket"]["id"]]
        );
    }
}

/// Each stage runs in a process of its own, so a line's stage does not depend on its wording.
#[test]
fn every_stage_logs_in_the_span_of_the_upload() {
    let install = Install::new();
    let start = |roles: &str| {
        let mut serve = install.command("serve");
        Server::start(serve.args(["--roles", roles]).env("STACKHASHER_LOG", "debug"))
    };
    let has_left = |server: &Server, stage: &str| {
        let stages = server.get("/api/v1/stages");
        let is_idle = |it: &Value| it["name"] == stage && it["waiting"] == 0;
        stages["items"].as_array().unwrap().iter().any(is_idle).then_some(())
    };
    let (mut upload, mut silent) = (String::new(), Vec::new());
    for (stage, roles) in
        [("ingest", "web"), ("symbolicate", "web,symbolicate"), ("bucket", "web,bucket")]
    {
        let server = start(roles);
        match stage {
            "ingest" => upload = server.upload("name=a.log", logged_trace("cart", 0, "no item")),
            _ => eventually("the stage has worked the upload", || has_left(&server, stage)),
        }
        let log = eventually("the stage names the upload", || {
            Some(server.log()).filter(|log| log.contains(&upload) && log.ends_with('\n'))
        });
        let spans = log.split("upload{").skip(1).filter_map(|rest| rest.split('}').next());
        let mut fields = spans.flat_map(|fields| fields.split(' '));
        if !fields.any(|field| field.replace('"', "") == format!("upload={upload}")) {
            silent.push(stage);
        }
        assert!(server.terminate().success());
    }
    assert!(silent.is_empty(), "{silent:?} logged nothing in the span upload{{upload={upload}}}");
}
