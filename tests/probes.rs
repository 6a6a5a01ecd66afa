//! Starting, probing and stopping a server.

use reqwest::Method;
use serde_json::Value;

use crate::harness::{Install, Run, eventually};

#[test]
fn a_new_server_is_ready_and_empty_and_stops_cleanly() {
    let install = Install::new();
    let server = install.start();
    assert_eq!(server.text("/healthz"), "ok\n");
    // Pravega's streams are created after the server starts to listen.
    let ready = || server.request(Method::GET, "/readyz").send().ok()?.error_for_status().ok();
    assert_eq!(eventually("the server is ready", ready).json::<Value>().unwrap()["ready"], true);
    assert_eq!(server.get("/api/v1/status")["uploads"], 0);
    assert!(server.terminate().success());
}

#[test]
fn a_second_server_on_a_data_folder_is_refused() {
    let install = Install::on_defaults();
    let server = install.start();
    let refusal = install.command("serve").args(["--listen", "127.0.0.1:0"]).fails();
    assert!(refusal.contains("another stackhasher server is using"), "{refusal}");
    assert_eq!(server.get("/readyz")["ready"], true);
}
