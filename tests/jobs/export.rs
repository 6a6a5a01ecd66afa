//! Writing archives.

use std::process::Command;

use reqwest::Method;
use serde_json::json;

use super::proxy::{Fate, Proxy};
use super::{
    bucket_path, counts, crash, delete, detach, finish, job, lines, populate, run, wait_for,
};
use crate::harness::{Install, Run, S3Bucket, eventually, java_log, repository};

#[test]
fn duckdb_answers_the_query_in_the_manual() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    populate(&server, &s3.url("archive"));
    for key in [s3.keys("archive/crashes/"), s3.keys("archive/uploads/")].concat() {
        std::fs::create_dir_all(install.path(&key).parent().unwrap()).unwrap();
        std::fs::write(install.path(&key), s3.get(&key)).unwrap();
    }
    let manual = std::fs::read_to_string(repository().join("docs/archive.md")).unwrap();
    let query = manual.split("```sql").nth(1).unwrap().split("```").next().unwrap();
    let query = query.replace("s3://crashes", &install.path("").display().to_string());
    let program = "import duckdb, json, sys; print(json.dumps(duckdb.sql(sys.argv[1]).fetchall()))";
    let answer = Command::new("python3").args(["-c", program, &query]).succeeds();

    let mut answer: Vec<(String, String, u64)> = serde_json::from_str(&answer).unwrap();
    let rows = server
        .buckets()
        .into_iter()
        .map(|it| json!([it["component"], it["signature"], it["count"]]));
    let mut expected: Vec<_> = serde_json::from_value(rows.collect()).unwrap();
    answer.sort();
    expected.sort();
    assert_eq!(answer, expected);
}

#[test]
fn a_kill_at_any_write_duplicates_nothing() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let (proxy, export) = (Proxy::new(&s3), format!("export {}", s3.url("out")));
    let mut server = proxy.start(&install);
    let steps: [&[&str]; 3] =
        [&["PUT", "/originals/"], &["PUT", "/uploads/"], &["PUT", "/manifest.json"]];
    for (round, words) in steps.into_iter().enumerate() {
        crash(&server, "cart", 2 * round, "");
        proxy.stall(words, 0);
        let id = detach(&server, &export);
        proxy.wait_for_stall();
        // So that the second attempt writes other files than the first.
        crash(&server, "cart", 2 * round + 1, "");
        server = proxy.kill_at_stall(server, &install);
        finish(&server, &id);
        for folder in ["out/crashes/", "out/uploads/"] {
            assert_eq!(
                lines(&s3, folder).len(),
                2 * round + 2,
                "{folder} after a kill at {words:?}"
            );
        }
    }
    let (keys, writes) = (s3.keys("out/"), proxy.count(&["PUT"]));
    assert_eq!(run(&server, &export)["objects"], 0);
    assert_eq!((s3.keys("out/"), proxy.count(&["PUT"])), (keys.clone(), writes));

    keys.iter().for_each(|key| delete(&s3, key));
    run(&server, &export);
    assert_eq!((lines(&s3, "out/crashes/").len(), s3.keys("out/originals/").len()), (6, 6));
}

#[test]
fn a_destination_that_is_down_delays_no_other() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let proxy = Proxy::new(&s3);
    let server = proxy.start(&install);
    let first = crash(&server, "cart", 0, "");
    let follow =
        |prefix| detach(&server, &format!("export {} --continuous --interval 1", s3.url(prefix)));
    let holds = |prefix: &str, crashes: usize| {
        let folder = format!("{prefix}/crashes/");
        eventually("the archive has the crashes", || {
            (lines(&s3, &folder).len() == crashes).then_some(())
        });
    };
    let (near, far) = (follow("near"), follow("far"));
    for id in [&near, &far] {
        wait_for(&server, id, "it has written a segment", |job| job["objects"] == 4);
    }

    proxy.rule(|request| if request.contains("far") { Fate::Drop } else { Fate::Pass });
    (1..4).for_each(|serial| _ = server.upload("name=a.log", java_log("cart", serial)));
    server.send(Method::PATCH, &bucket_path(&first), &json!({"status": "ignored"}));
    holds("near", 4);
    wait_for(&server, &far, "it says why it waits", |job| job["waiting"].is_string());
    assert_eq!(lines(&s3, "far/crashes/").len(), 1);
    assert!(server.text("/metrics").contains("job_seconds_since_progress{kind=\"export\"}"));

    proxy.mend();
    holds("far", 4);
    let is_ignored = |folder| lines(&s3, folder).iter().any(|bucket| bucket["status"] == "ignored");
    eventually("both have the decision", || {
        (is_ignored("near/buckets/") && is_ignored("far/buckets/")).then_some(())
    });
    assert_eq!(run(&server, &format!("export {}", s3.url("near")))["failures"], 0);
    assert_eq!((lines(&s3, "near/crashes/").len(), counts(&server)), (4, [4, 4, 0]));
    assert_eq!(job(&server, &near)["state"], "running");
}
