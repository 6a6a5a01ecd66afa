//! Engines that go down. These kill the test run's servers, so `scripts/test` runs them alone.

use reqwest::Method;
use rustix::process::Signal;

use crate::cluster::{start_together, wait_until_working};
use crate::harness::{Install, Load, Run, Server, eventually, java_log, service};

/// An engine is down, by kill -9, for as long as this lives.
struct Outage(&'static str);

impl Outage {
    fn of(engine: &'static str) -> Self {
        service("stop", engine);
        Self(engine)
    }
}

impl Drop for Outage {
    fn drop(&mut self) {
        service("start", self.0);
    }
}

fn wait_until_unready(server: &Server, engine: &str) {
    eventually("the server names what is down", || {
        let answer = server.request(Method::GET, "/readyz").send().unwrap();
        (answer.status() == 503 && answer.text().unwrap().contains(engine)).then_some(())
    });
    assert_eq!(server.text("/healthz"), "ok\n");
}

#[test]
#[ignore = "kills Pravega"]
fn every_upload_counts_once_through_a_kill_a_freeze_and_the_loss_of_pravega() {
    let install = Install::on_defaults().with_postgres().with_s3().with_pravega();
    let [web, killed, frozen] = start_together(&install);
    let load = Load::start(&web);
    wait_until_working(&killed);
    wait_until_working(&frozen);
    drop(killed);
    load.wait_for_more(20);
    frozen.signal(Signal::STOP);
    load.wait_for_more(20);

    let outage = Outage::of("pravega");
    frozen.signal(Signal::CONT);
    load.wait_for_more(50);
    wait_until_unready(&frozen, "Pravega");
    let readiness = web.get("/readyz");
    assert!(
        readiness["ready"] == true && readiness["down"][0] == "stream (Pravega)",
        "{readiness}"
    );
    let started_meanwhile = install.start_with(&["--roles", "symbolicate,bucket"]);
    drop(outage);

    wait_until_working(&started_meanwhile);
    load.assert_counted_once(&web);
    install.command("check").succeeds();
}

fn survives_an_outage_of(engine: &'static str, named: &str) {
    let install = Install::on_defaults().with_postgres().with_s3();
    let server = install.start();
    let load = Load::start(&server);
    load.wait_for_more(20);
    let outage = Outage::of(engine);
    wait_until_unready(&server, named);
    let upload = server.request(Method::POST, "/api/v1/uploads").body(java_log("refused", 0));
    assert_eq!(upload.send().unwrap().status(), 503);
    drop(outage);
    load.wait_for_more(20);
    load.assert_counted_once(&server);
    assert_eq!(server.get("/readyz")["ready"], true);
}

#[test]
#[ignore = "kills PostgreSQL"]
fn survives_an_outage_of_the_database() {
    survives_an_outage_of("postgres", "PostgreSQL");
}

#[test]
#[ignore = "cuts off S3"]
fn survives_an_outage_of_s3() {
    survives_an_outage_of("s3", "S3");
}
