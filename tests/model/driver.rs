//! Doing each operation to the real server, through kills.

use std::collections::BTreeMap;
use std::sync::{Mutex, RwLock};
use std::time::Duration;

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::{Value, json};

use super::files::Sending;
use super::operation::{AfterMillis, Archive, Bug, Customer, Operation, Originals, Stored, Tier};
use super::plan::Step;
use super::state::{ARCHIVES, Outcome};
use crate::harness::{Install, Run, S3Bucket, Server, eventually, fixture_bytes, unique_name};

pub struct Driver {
    /// A kill takes it for writing, and so waits for the requests that could not be sent twice.
    running: RwLock<Option<(Server, Install)>>,
    s3: S3Bucket,
    prefixes: Mutex<[String; ARCHIVES]>,
    /// Of every upload that was ever acknowledged.
    pub ids: Mutex<BTreeMap<Sending, String>>,
}

impl Driver {
    pub fn start() -> Self {
        let install = Install::new();
        Self {
            running: RwLock::new(Some((install.start(), install))),
            s3: S3Bucket::new(),
            prefixes: Mutex::new(std::array::from_fn(|_| unique_name())),
            ids: Mutex::default(),
        }
    }

    /// No kill comes while `action` runs.
    pub fn with<T>(&self, action: impl FnOnce(&Server, &Install) -> T) -> T {
        let running = self.running.read().unwrap();
        let (server, install) = running.as_ref().unwrap();
        action(server, install)
    }

    pub fn run(&self, Step(operations): &Step) {
        let erases = operations
            .iter()
            .any(|(it, _)| matches!(it, Operation::Erase(_) | Operation::Delete(_)));
        std::thread::scope(|scope| {
            for &(operation, expected) in operations {
                scope.spawn(move || {
                    let job = self.perform(operation);
                    let outcome = job.map_or(Outcome::Done, |job| outcome_of(&job, erases));
                    assert_eq!(outcome, expected, "{operation:?}");
                });
            }
        });
    }

    /// Gives the job, if the operation is one, once that has ended.
    fn perform(&self, operation: Operation) -> Option<Value> {
        match operation {
            Operation::Upload(sending) | Operation::Resend(Stored(sending)) => self.send(sending),
            Operation::Rework(Stored(sending)) => {
                let path = format!("{}/retry", self.path_of(sending));
                self.ask(|server| server.request(Method::POST, &path));
            }
            Operation::Correct(Stored(sending), Customer(customer), case) => {
                let (path, change) = (
                    self.path_of(sending),
                    json!({"customer": customer, "case": case.map(|it| it.0)}),
                );
                self.ask(|server| server.request(Method::PATCH, &path).json(&change));
            }
            Operation::Delete(Stored(sending)) => {
                let path = self.path_of(sending);
                self.with(|server, _| server.send(Method::DELETE, &path, &Value::Null));
            }
            Operation::Rename(Customer(from), Customer(to)) => {
                let names = json!({"from": from, "to": to});
                self.ask(|it| it.request(Method::POST, "/api/v1/customers/rename").json(&names));
            }
            Operation::Symbols(build) => {
                for file in build.symbol_files() {
                    let path = format!("/api/v1/symbols?name={}", file.rsplit('/').next().unwrap());
                    self.ask(|it| it.request(Method::POST, &path).body(fixture_bytes(file)));
                }
            }
            Operation::Merge(source, target) => self.with(|it, _| merge(it, source, target)),
            Operation::Export(archive) => {
                return self.job(json!({"kind": "export", "url": self.url(archive)}));
            }
            Operation::Retention(tier, customer) => {
                // So that symbols which came before have reached the crashes that go cold.
                self.with(|server, _| server.settled());
                let tier = if tier == Tier::Cold { "cold" } else { "warm" };
                let only = customer.map(|Customer(name)| format!("customer = '{name}'"));
                let policy = format!("[[rule]]\ntier = '{tier}'\n{}", only.unwrap_or_default());
                return self.job(json!({"kind": "retention", "policy": policy}));
            }
            Operation::Erase(Customer(name)) => {
                return self.job(json!({"kind": "erase", "customer": name}));
            }
            Operation::Restore(archive, originals) => return self.restore(archive, originals),
            Operation::TakeOver(archive, originals) => {
                for (place, prefix) in self.prefixes.lock().unwrap().iter_mut().enumerate() {
                    if place != archive.0 {
                        *prefix = unique_name();
                    }
                }
                self.restart(|_| Install::new());
                return self.restore(archive, originals);
            }
            Operation::Kill(AfterMillis(millis)) => {
                std::thread::sleep(Duration::from_millis(millis));
                self.restart(|install| {
                    install.command("check").succeeds();
                    install
                });
            }
        }
        None
    }

    fn restart(&self, meanwhile: impl FnOnce(Install) -> Install) {
        let mut running = self.running.write().unwrap();
        let (server, install) = running.take().unwrap();
        drop(server);
        let install = meanwhile(install);
        *running = Some((install.start(), install));
    }

    /// Sends a request until it is answered, whatever kills come between, and gives the body.
    fn ask(&self, request: impl Fn(&Server) -> RequestBuilder) -> String {
        let (status, body) = eventually("the server answers", || {
            let answer = self.with(|server, _| request(server)).send().ok()?;
            Some((answer.status(), answer.text().ok()?))
        });
        assert!(status.is_success(), "the server answered {status}: {body}");
        body
    }

    fn send(&self, sending: Sending) {
        let (name, bytes, labels) = (sending.file.name(), sending.file.bytes(), sending.labels());
        let id = match sending.attachment {
            Some(it) => self
                .ask(|server| server.report(&labels, (&name, &bytes), (&it.name(), &it.bytes()))),
            None => {
                let path = format!("/api/v1/uploads?name={name}&{labels}");
                let answer = self.ask(|it| it.request(Method::POST, &path).body(bytes.clone()));
                id_of(&serde_json::from_str(&answer).unwrap())
            }
        };
        self.ids.lock().unwrap().insert(sending, id);
    }

    fn path_of(&self, sending: Sending) -> String {
        format!("/api/v1/uploads/{}", self.ids.lock().unwrap()[&sending])
    }

    fn url(&self, Archive(place): Archive) -> String {
        self.s3.url(&self.prefixes.lock().unwrap()[place])
    }

    fn restore(&self, archive: Archive, originals: Originals) -> Option<Value> {
        let warm = originals == Originals::LeftInArchive;
        self.job(json!({"kind": "restore", "url": self.url(archive), "warm": warm}))
    }

    fn job(&self, task: Value) -> Option<Value> {
        let started = self.with(|server, _| server.send(Method::POST, "/api/v1/jobs", &task));
        let path = format!("/api/v1/jobs/{}", id_of(&started));
        let mut job = eventually("the job ends", || {
            Some(self.with(|server, _| server.get(&path))).filter(|it| it["state"] != "running")
        });
        job["notes"] = self.with(|server, _| server.get(&format!("{path}/notes?failed=true")));
        Some(job)
    }
}

fn merge(server: &Server, source: Bug, target: Bug) {
    server.settled();
    let [source, target] = [source, target].map(|Bug(bug)| {
        let found = server.get(&format!("/api/v1/buckets?q=com.example.{bug}"));
        assert_eq!(found["total"], 1, "the buckets of {bug}: {found}");
        id_of(&found["items"][0])
    });
    server.send(Method::POST, &format!("/api/v1/buckets/{source}/merge"), &json!({"into": target}));
}

/// Beside an erasure or a deletion, another job may miss objects that it had meant to read.
fn outcome_of(job: &Value, is_beside_erasure: bool) -> Outcome {
    let is_erasure = job["kind"] == "erase";
    if is_erasure && job["error"].as_str().is_some_and(|error| error.contains("no customer")) {
        return Outcome::NoSuchCustomer;
    }
    let may_miss = is_beside_erasure && !is_erasure;
    assert!(job["state"] == "done" && (job["failures"] == 0 || may_miss), "{job}");
    match is_erasure {
        true => {
            let uploads = job["summary"].as_str().unwrap().split(' ').nth(1).unwrap();
            Outcome::Erased { uploads: uploads.parse().unwrap() }
        }
        false => Outcome::Done,
    }
}

fn id_of(value: &Value) -> String {
    value["id"].as_str().unwrap().to_owned()
}
