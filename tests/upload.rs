//! `stackhasher upload`: its verdicts, and large files in parts.

use std::fs;

use crash::BlobHash;
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Install, Run, Server, eventually, fixture, java_log, stackhasher};

#[test]
fn the_verdict_is_new_at_first_and_known_after_triage() {
    let install = Install::new();
    let server = install.start();
    let upload = |serial| {
        fs::write(install.path("app.log"), java_log("stock", serial)).unwrap();
        server
            .command("upload --customer Acme --version 4.2")
            .arg(install.path("app.log"))
            .succeeds()
    };
    let first = upload(1);
    let bucket = format!("/buckets/{}", server.buckets()[0]["id"].as_str().unwrap());
    assert!(first.contains("app.log: new problem\n"), "{first}");
    assert!(first.contains(&format!("{}{bucket}\n", server.url)), "{first}");

    let triage = json!({"status": "resolved", "fixed_in": "4.3.0", "note": "Restock\u{1b}[2J"});
    server.send(Method::PATCH, &format!("/api/v1{bucket}"), &triage);
    let second = upload(2);
    assert!(second.contains("known problem, fixed in 4.3.0\n"), "{second}");
    assert!(second.contains("workaround       Restock") && !second.contains('\u{1b}'), "{second}");
}

#[test]
fn a_folder_is_sent_whole_although_a_file_fails() {
    let install = Install::new();
    let server = install.start();
    fs::create_dir_all(install.path("case/deep")).unwrap();
    fs::copy(fixture("crashes/windows-4.2.0-divide.dmp"), install.path("case/deep/a.dmp")).unwrap();
    fs::write(install.path("case/broken.dmp"), b"MDMP\x93\xa7\x01\x02").unwrap();
    let mut upload = server.command("upload --product till --version 4.2.0 case absent.dmp");
    let output = upload.current_dir(install.path("")).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert_eq!(output.status.code(), Some(1));
    assert!(err.contains("case/broken.dmp: ") && err.contains("absent.dmp: "), "{err}");
    assert!(
        out.lines().any(|it| it.contains("missing symbols") && it.contains("till.exe")),
        "{out}"
    );
    let id = out.split_once("/crashes/").unwrap().1.trim();
    let crash = server.get(&format!("/api/v1/crashes/{id}"));
    assert_eq!([&crash["source"], &crash["version"]], ["case/deep/a.dmp", "4.2.0"]);
}

#[test]
fn a_submit_token_sends_without_a_verdict_and_a_wrong_one_sends_nothing() {
    let install = Install::on_defaults();
    let server = install.start();
    let token = install.command("token create --role submit").succeeds();
    let log = fixture("crashes/java-billing.log");
    let upload = |token: &str| {
        let mut command = server.command("upload");
        command.arg(&log).args(["--token", token]);
        command
    };
    assert!(upload(token.trim()).succeeds().contains("stored as"));
    assert!(upload("wrong").fails().contains("the token is unknown"));
    let url = server.url.clone();
    drop(server);
    assert!(
        stackhasher().args(["upload", "--server", &url]).arg(log).fails().contains("cannot reach")
    );
}

/// Three parts long, with a crash at each end.
fn large_log() -> Vec<u8> {
    let filler = format!("INFO {}\n", "all is well ".repeat(80)).repeat(18_000);
    [java_log("first", 1), filler.into_bytes(), java_log("last", 1)].concat()
}

fn put(server: &Server, file: &[u8], start: usize, part: &[u8]) -> Value {
    let path = format!("/api/v1/partial-uploads/{}?start={start}", BlobHash::of(file));
    server.request(Method::PUT, &path).body(part.to_vec()).send().unwrap().json().unwrap()
}

#[test]
fn a_large_upload_continues_after_the_server_was_killed() {
    let (install, log) = (Install::new(), large_log());
    let server = install.start();
    assert_eq!(put(&server, &log, 0, &log[..1 << 20])["received"], 1 << 20);
    assert_eq!(put(&server, &log, 0, b"a repeat")["received"], 1 << 20);
    assert_eq!(put(&server, &log, 2 << 20, b"a gap")["received"], 1 << 20);
    drop(server);

    let server = install.start();
    fs::write(install.path("large.log"), &log).unwrap();
    let upload = || server.command("upload").arg(install.path("large.log")).output().unwrap();
    let first = upload();
    assert!(
        String::from_utf8_lossy(&first.stderr).contains("continuing after 1.0 MiB"),
        "{first:?}"
    );
    let again = upload();
    assert!(again.status.success() && again.stderr.is_empty(), "{again:?}");
    let status = server.settled();
    assert_eq!([&status["uploads"], &status["crashes"]], [1, 2]);
}

#[test]
fn parts_that_do_not_make_the_file_are_sent_again_and_none_remains() {
    let (install, log) = (Install::on_defaults(), large_log());
    let server = install.start();
    put(&server, &log, 0, b"other bytes");
    fs::write(install.path("large.log"), &log).unwrap();
    server.command("upload").arg(install.path("large.log")).succeeds();
    assert_eq!(server.settled()["crashes"], 2);
    assert_eq!(install.stored_files(), 1);
}

#[test]
fn abandoned_parts_expire_and_the_size_limit_holds_for_their_sum() {
    let install = Install::on_defaults();
    let server = install.start();
    put(&server, b"file", 0, &[1; 600]);
    drop(server);
    install.configure("[intake]\nmax_upload = '1000 B'");
    let server = install.start();
    assert!(put(&server, b"file", 600, &[1; 401])["error"].as_str().unwrap().contains("limit"));
    assert_eq!(put(&server, b"file", 600, &[1; 400])["received"], 1000);
    drop(server);
    install.configure("[intake]\nresume_hours = 0");
    let _server = install.start();
    eventually("the parts are deleted", || (install.stored_files() == 0).then_some(()));
}
