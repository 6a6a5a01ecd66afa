//! Checking, backing up, moving and upgrading a data folder.

use std::path::Path;
use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Install, Load, Run, Server, fixture, fixture_bytes, java_log, stackhasher};

const DUMP: &str = "crashes/windows-4.2.0-null-write.dmp";

/// Leaves a dump that lacks symbols, a triaged and merged bucket, and a failed upload.
fn use_a_little(server: &Server) {
    server.command("symbols upload").arg(fixture("symbols/breakpad")).succeeds();
    server.crash_of("name=linux.dmp", fixture_bytes("crashes/linux-4.3.0-bad-read.dmp"));
    server.crash_of("name=till.dmp&customer=Acme&case=7", fixture_bytes(DUMP));
    let [kept, merged] =
        ["stock", "billing"].map(|bug| server.crash_of("version=1.0", java_log(bug, 0)));
    let path =
        |crash: &Value| format!("/api/v1/buckets/{}", crash["bucket"]["id"].as_str().unwrap());
    let decision = json!({"status": "resolved", "fixed_in": "1.1", "note": "Restart it"});
    server.send(Method::PATCH, &path(&kept), &decision);
    server.send(Method::POST, &(path(&merged) + "/merge"), &json!({"into": kept["bucket"]["id"]}));
    server.finished(&server.upload("name=notes.txt", b"no crash".to_vec()));
}

/// Proves that originals, signatures, triage state and the record of missing symbols all survived.
fn assert_whole(server: &Server) {
    let status = server.settled();
    let totals = ["uploads", "crashes", "buckets", "failed"].map(|key| &status[key]);
    assert_eq!(totals, [5, 4, 3, 1]);
    let crash = server.crash_of("version=1.0", java_log("billing", 1));
    let bucket =
        server.get(&format!("/api/v1/buckets/{}", crash["bucket"]["id"].as_str().unwrap()));
    let triage = ["count", "status", "fixed_in", "note"].map(|key| bucket[key].clone());
    assert_eq!(json!(triage), json!([3, "resolved", "1.1", "Restart it"]));
    let crash = server.crash_of("", fixture_bytes("crashes/linux-4.3.0-assert.dmp"));
    assert_eq!(crash["bucket"]["component"], "payment");
    server.command("symbols upload").arg(fixture("symbols/windows-4.2.0")).succeeds();
    assert!(server.buckets().iter().any(|bucket| bucket["component"] == "shop"));
}

fn blob_files(data: &Path) -> Vec<std::path::PathBuf> {
    let files = walkdir::WalkDir::new(data.join("blobs")).min_depth(2).sort_by_file_name();
    files.into_iter().map(|entry| entry.unwrap().into_path()).collect()
}

#[test]
fn check_names_altered_files_missing_files_and_wrong_counts() {
    let install = Install::on_defaults();
    assert!(install.command("check").fails().contains("is not a data folder"));
    use_a_little(&install.start());
    assert!(
        install.command("check").succeeds().contains("checked 6 files and all counts: 0 problems")
    );

    let files = blob_files(&install.data());
    std::fs::write(&files[0], "altered").unwrap();
    std::fs::remove_file(&files[1]).unwrap();
    install.execute("UPDATE buckets SET count = 9 WHERE status = 'resolved'");
    let output = install.command("check").output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(1));
    for problem in ["does not match its hash", "is missing", "has a count that differs"] {
        assert!(report.contains(problem), "{report}");
    }
}

#[test]
fn a_backup_of_a_busy_server_holds_all_that_it_had_acknowledged() {
    let (install, restored) = (Install::on_defaults(), Install::on_defaults());
    let server = install.start();
    let load = Load::start(&server);
    for _ in 0..2 {
        load.wait_for_more(20);
        let acknowledged = load.acknowledged() as u64;
        install.command("backup").arg(restored.data()).succeeds();
        let status = restored.start().settled();
        assert!(status["uploads"].as_u64().unwrap() >= acknowledged);
        assert_eq!(status["crashes"], status["uploads"]);
        restored.command("check").succeeds();
    }
    load.assert_counted_once(&server);
}

#[test]
#[ignore = "needs PostgreSQL and Pravega"]
fn a_used_data_folder_moves_to_the_engines() {
    let old = Install::on_defaults();
    let server = old.start();
    use_a_little(&server);
    let before = server.buckets();
    drop(server);
    // This one is still queued when the folder moves.
    old.start_with(&["--roles", "web"]).upload("name=notes.txt", b"no crash".to_vec());

    let new = Install::on_defaults().with_postgres().with_s3().with_pravega();
    let move_out = || {
        let mut command = stackhasher();
        command.args(["move", "--data"]).arg(old.data()).args(&new.backends);
        command
    };
    move_out().succeeds();
    assert!(move_out().fails().contains("has uploads already"));
    let server = new.start();
    assert_eq!(server.buckets(), before);
    assert_whole(&server);
    new.command("check").succeeds();
}

#[test]
fn the_data_folder_of_each_release_opens_whole() {
    let files = std::fs::read_dir(fixture("upgrade")).unwrap().map(|entry| entry.unwrap().path());
    let releases: Vec<_> =
        files.filter(|path| path.to_string_lossy().ends_with(".tar.gz")).collect();
    assert!(!releases.is_empty());
    for release in releases {
        let install = Install::on_defaults();
        Command::new("tar").arg("-xzf").arg(release).current_dir(install.path("")).succeeds();
        install.command("check").succeeds();
        assert_whole(&install.start());
    }
}

/// With `KEEP_DATA_FOLDER=FILE` this writes the fixture of a new release.
#[test]
fn a_data_folder_opens_whole_after_a_restart() {
    let install = Install::on_defaults();
    let server = install.start();
    use_a_little(&server);
    assert!(server.terminate().success());
    if let Some(archive) = std::env::var_os("KEEP_DATA_FOLDER") {
        let mut tar = Command::new("tar");
        tar.args(["--owner=0", "--group=0", "--numeric-owner", "-czf"]).arg(archive);
        tar.args(["data/stackhasher.db", "data/blobs"]).current_dir(install.path("")).succeeds();
    }
    assert_whole(&install.start());
}
