//! Kills, a power cut and a full disk. Each test ends with exact counts.

use std::io::Write;
use std::process::Command;
use std::thread::JoinHandle;

use reqwest::Method;
use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{Install, Load, Run, Server, eventually, files_in, java_log};

#[test]
fn repeated_kills_under_load_lose_nothing() {
    let install = Install::new();
    let mut server = install.start();
    let (address, load) = (server.address().to_owned(), Load::start(&server));
    for round in 0..6 {
        load.wait_for_more(5 + round);
        drop(server);
        server = install.start_with(&["--listen", &address]);
    }
    load.assert_counted_once(&server);
    install.command("check").succeeds();
}

/// Sends logs on many connections until the server is gone, and gives the acknowledged uploads.
fn flood(server: &Server) -> Vec<JoinHandle<Vec<String>>> {
    let send = |first: usize| {
        let request = server.request(Method::POST, "/api/v1/uploads");
        let upload = move |serial| {
            let answer = request.try_clone()?.body(java_log("stock", serial)).send().ok()?;
            Some(answer.json::<Value>().ok()?["id"].as_str()?.to_owned())
        };
        std::thread::spawn(move || (first..).step_by(32).map_while(upload).collect())
    };
    (0..32).map(send).collect()
}

#[test]
fn a_power_cut_that_takes_the_unsynced_files_loses_nothing() {
    let install = Install::on_defaults();
    let files = |folder: &str| files_in(&install.data().join(folder)).into_iter();
    let server = install.start_with(&["--roles", "web"]);
    let senders = flood(&server);
    let unsynced = eventually("some files are durable only in a journal", || {
        server.signal(Signal::STOP);
        let journals = files("journals").flat_map(|it| std::fs::read(it).unwrap_or_default());
        let journals = String::from_utf8_lossy(&Vec::from_iter(journals)).into_owned();
        let unsynced = Vec::from_iter(
            files("blobs")
                .filter(|it| journals.contains(it.file_name().unwrap().to_str().unwrap())),
        );
        if unsynced.len() < 40 {
            server.signal(Signal::CONT);
            return None;
        }
        Some(unsynced)
    });
    drop(server);
    unsynced.iter().for_each(|file| std::fs::write(file, "").unwrap());

    let acknowledged = Vec::from_iter(senders.into_iter().flat_map(|it| it.join().unwrap()));
    let server = install.start();
    assert!(acknowledged.iter().all(|upload| server.finished(upload)["state"] == "done"));
    let status = server.settled();
    assert!(status["failed"] == 0 && status["crashes"] == status["uploads"], "{status}");
    install.command("check").succeeds();
}

#[test]
fn a_terminated_server_drains_and_its_successor_carries_on() {
    let install = Install::new();
    let server = install.start();
    let (address, load) = (server.address().to_owned(), Load::start(&server));
    load.wait_for_more(10);
    assert!(server.terminate().success());
    load.assert_counted_once(&install.start_with(&["--listen", &address]));
}

/// Starts a server whose data folder is a small file system that only it can see.
fn on_small_disk(install: &Install) -> Server {
    std::fs::create_dir(install.data()).unwrap();
    let serve = install.command("serve");
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--mount", "sh", "-c"]);
    command.arg(r#"mount -t tmpfs -o size=48m small "$STACKHASHER_DATA" && exec "$0" "$@""#);
    command.arg(serve.get_program()).args(serve.get_args());
    Server::start(command.envs(serve.get_envs().filter_map(|(name, value)| Some((name, value?)))))
}

#[test]
fn a_full_disk_refuses_uploads_clearly_and_work_resumes_when_there_is_room() {
    let install = Install::on_defaults();
    let server = on_small_disk(&install);
    let load = Load::start(&server);
    load.wait_for_more(10);

    let filler_path = format!("/proc/{}/root{}/filler", server.pid(), install.data().display());
    let mut filler = std::fs::File::create(&filler_path).unwrap();
    while filler.write_all(&[1; 4096]).is_ok() {}
    let large = [java_log("large", 0), vec![b'\n'; 1 << 20]].concat();
    let refusal = server.request(Method::POST, "/api/v1/uploads").body(large).send().unwrap();
    assert_eq!(refusal.status(), 507);
    assert!(refusal.text().unwrap().contains("disk is full"));
    eventually("the load is refused too", || {
        while filler.write_all(&[1; 4096]).is_ok() {}
        (server.log().matches("a request failed").count() > 3).then_some(())
    });
    server.get("/api/v1/status");

    drop(filler);
    std::fs::remove_file(filler_path).unwrap();
    load.wait_for_more(10);
    load.assert_counted_once(&server);
}

#[test]
fn a_database_from_a_newer_release_is_refused_by_name() {
    let install = Install::on_defaults();
    assert!(install.start().terminate().success());
    install.execute(
        "INSERT INTO _sqlx_migrations VALUES (9999, 'future', CURRENT_TIMESTAMP, TRUE, x'00', 0)",
    );
    let refusal = install.command("serve").fails();
    assert!(refusal.contains("schema version 9999") && refusal.contains("upgrade"), "{refusal}");
}
