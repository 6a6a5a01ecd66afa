//! Several processes on shared engines.

use reqwest::Method;
use rustix::process::Signal;

use crate::harness::{Install, Load, Run, Server, eventually, java_log, service, setting};

const WORKER: [&str; 2] = ["--roles", "symbolicate,bucket"];

/// Starts a web process and two workers at the same moment.
pub fn start_together(install: &Install) -> [Server; 3] {
    let mut servers = [["--roles", "web"], WORKER, WORKER]
        .map(|roles| Server::spawn(install.command("serve").args(roles)));
    servers.iter_mut().for_each(Server::wait_until_listening);
    servers
}

pub fn wait_until_working(worker: &Server) {
    eventually("the worker has a share of the work", || {
        worker.text("/metrics").contains(r#"stage_events_total{stage="bucket"}"#).then_some(())
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn workers_share_the_embedded_stream_and_take_over_from_each_other() {
    let install = Install::on_defaults().with_postgres().with_s3();
    let [web, killed, frozen] = start_together(&install);
    let load = Load::start(&web);
    wait_until_working(&killed);
    wait_until_working(&frozen);
    assert_eq!(frozen.request(Method::GET, "/api/v1/status").send().unwrap().status(), 404);

    frozen.signal(Signal::STOP);
    drop(killed);
    load.wait_for_more(20);
    let newcomer = install.start_with(&WORKER);
    for serial in 0..8 {
        // These are the load's own files, so they count once whoever sends them first.
        web.finished(&web.upload("name=load.log", java_log("stock", serial * 3)));
    }
    wait_until_working(&newcomer);
    frozen.signal(Signal::CONT);
    load.wait_for_more(20);
    load.assert_counted_once(&web);
    install.command("check").succeeds();
}

#[test]
#[ignore = "needs Pravega"]
fn work_is_rebuilt_when_pravega_loses_its_streams() {
    let install = Install::on_defaults().with_postgres().with_pravega();
    let web = install.start_with(&["--roles", "web"]);
    let worker = install.start_with(&WORKER);
    let load = Load::start(&web);
    // Only a stage that has read from the stream can miss its data.
    web.finished(&web.upload("name=load.log", java_log("stock", 0)));
    assert!(worker.terminate().success());
    load.wait_for_more(20);

    let scope = install.backends.last().unwrap().rsplit('/').next().unwrap();
    let rest = setting("TEST_PRAVEGA").replace(":9090", ":9091");
    let stream = format!("http://{rest}/v1/scopes/{scope}/streams/uploads");
    let http = &web.http;
    let seal =
        http.put(format!("{stream}/state")).json(&serde_json::json!({"streamState": "SEALED"}));
    // Pravega answers once it sees the stream gone, and a running writer would create it again.
    web.signal(Signal::STOP);
    for request in [seal, http.delete(stream)] {
        eventually("Pravega has finished what it was doing to the stream", || {
            request.try_clone()?.send().ok()?.error_for_status().ok()
        });
    }
    web.signal(Signal::CONT);

    let worker = install.start_with(&WORKER);
    load.assert_counted_once(&web);
    assert!(worker.log().contains("the stream uploads has lost its data"));
}

#[test]
#[ignore = "needs Pravega"]
fn a_secured_pravega_takes_only_the_right_password() {
    service("start", "secured-pravega");
    let authority = format!("{}/secured-pravega/ca.pem", setting("TEST_SERVICES_DIR"));
    let install = Install::on_defaults();
    install.configure(&format!(
        "stream = 'pravega://localhost:9190/crashes'\n\
         [pravega]\ntls_certificates = '{authority}'\nusername = 'stackhasher'"
    ));
    let start = |password| {
        Server::start(install.command("serve").env("STACKHASHER_PRAVEGA_PASSWORD", password))
    };

    let refused = start("open barley");
    let upload = refused.upload("", java_log("stock", 0));
    eventually("the log gives the cause", || {
        refused.log().contains("Unauthenticated").then_some(())
    });
    assert_eq!(refused.get("/api/v1/status")["pending"], 1);
    assert!(!refused.log().contains("barley"));
    drop(refused);

    assert_eq!(start("open sesame").finished(&upload)["state"], "done");
    service("stop", "secured-pravega");
}
