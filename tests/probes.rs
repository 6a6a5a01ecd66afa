//! Starting, probing and stopping a server.

use crate::harness::{Install, Run};

#[test]
fn a_new_server_is_ready_and_empty_and_stops_cleanly() {
    let install = Install::new();
    let server = install.start();
    assert_eq!(server.text("/healthz"), "ok\n");
    assert_eq!(server.get("/readyz")["ready"], true);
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
