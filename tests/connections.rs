//! Clients that stall, vanish or come in crowds, and a server that stops under them.

use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};

use crate::harness::{Install, Server, Wire, eventually, java_log};

/// Sends enough of a larger file for the server to be writing it to disk.
fn half_sent(server: &Server, path: &str) -> Wire {
    let head = format!(
        "POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 4000000\r\n\
         Content-Type: multipart/form-data; boundary=b\r\n\r\n\
         --b\r\nContent-Disposition: form-data; name=upload_file_minidump\r\n\r\n"
    );
    Wire::to(server).send(head).send(vec![7; 2_000_000])
}

#[test]
fn a_client_that_stalls_is_dropped_and_leaves_nothing() {
    let install = Install::on_defaults();
    install.configure("[http]\nheader_timeout_seconds = 2\nbody_timeout_seconds = 2");
    let server = install.start();
    let before_a_body =
        ["", "POST /sub", "GET / HTTP/1.1\r\nHo"].map(|it| Wire::to(&server).send(it));
    for mut wire in ["/api/v1/uploads", "/submit"].map(|path| half_sent(&server, path)) {
        assert_eq!(wire.answer().status, 408);
        wire.ends();
    }
    for mut wire in before_a_body {
        wire.ends();
    }
    assert_eq!(install.stored_files(), 0);
    assert_eq!(server.get("/api/v1/status")["uploads"], 0);
}

#[test]
fn a_client_that_disconnects_leaves_nothing() {
    let install = Install::on_defaults();
    let server = install.start();
    let wires = ["/api/v1/uploads", "/submit"].map(|path| half_sent(&server, path));
    eventually("both are being written", || (install.stored_files() == 2).then_some(()));
    drop(wires);
    eventually("both are deleted", || (install.stored_files() == 0).then_some(()));
    assert_eq!(server.get("/api/v1/status")["uploads"], 0);
}

#[test]
fn running_out_of_files_does_not_stop_the_server() {
    let install = Install::on_defaults();
    let server = install.start();
    let limit = Rlimit { current: Some(64), maximum: Some(64) };
    prlimit(Pid::from_raw(server.pid() as i32), Resource::Nofile, limit).unwrap();
    let crowd: Vec<_> = (0..80).map(|_| Wire::to(&server)).collect();
    eventually("accepting fails", || server.log().contains("cannot accept").then_some(()));
    drop(crowd);
    assert_eq!(server.text("/healthz"), "ok\n");
}

#[test]
fn stopping_finishes_an_upload_in_progress_and_waits_for_no_idle_client() {
    let install = Install::on_defaults();
    let server = install.start();
    let log = java_log("drain", 1).repeat(8000);
    let head = format!("POST /api/v1/uploads HTTP/1.1\r\nContent-Length: {}\r\n\r\n", log.len());
    let mut silent = Wire::to(&server);
    let sending = Wire::to(&server).send(head).send(&log[..log.len() - 1]);
    eventually("the upload is being written", || (install.stored_files() == 1).then_some(()));
    server.signal(Signal::TERM);
    silent.ends();
    assert_eq!(sending.send("\n").answer().status, 202);
    assert!(server.terminate().success());
}
