//! Importing a prefix.

use aws_sdk_s3::types::StorageClass;
use serde_json::json;

use super::proxy::{Fate, Proxy};
use super::{DUMP, counts, detach, finish, job, large_dump, original_key, run, wait_for};
use crate::harness::{
    Install, Run, S3Bucket, Server, eventually, fixture_bytes, java_log, setting,
};

const ODD_KEYS: [&str; 8] = [
    "with space.log",
    "a+b%20c.log",
    "größe/クラッシュ.log",
    "q?x=1&y#z.log",
    "double//slash.log",
    "dots/../up.log",
    "bell\u{7}.log",
    "<tag>'\".log",
];

#[test]
fn takes_every_object_once_despite_a_kill() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let keys = (0..1002).map(|n| format!("{n:04}.log")).chain(ODD_KEYS.map(String::from));
    keys.for_each(|key| s3.put(&format!("in/{key}"), java_log("cart", 0)));
    s3.put("in/folder/", Vec::new());
    s3.put("in-old/other.log", java_log("other", 0));
    let (proxy, import) = (Proxy::new(&s3), format!("import {}", s3.url("in")));
    let server = proxy.start(&install);

    proxy.stall(&["GET", ".log"], 300);
    let id = detach(&server, &import);
    wait_for(&server, &id, "it has progress", |job| {
        job["seconds_left"].is_u64() && job["objects"] == 300
    });
    assert_eq!(job(&server, &id)["total_objects"], 1010);
    let server = proxy.kill_at_stall(server, &install);
    let done = finish(&server, &id);
    assert_eq!([&done["objects"], &done["skipped"]], [1010, 0]);
    assert_eq!(done["bytes"], 1010 * java_log("cart", 0).len());
    assert_eq!(counts(&server), [1010, 1010, 0]);

    s3.put("in/0007.log", java_log("cart", 1));
    s3.put("in/!sorts-first.log", java_log("cart", 2));
    let again = run(&server, &import);
    assert_eq!([&again["objects"], &again["skipped"]], [2, 1009]);
    assert_eq!(counts(&server), [1012, 1012, 0]);
    assert_eq!(proxy.count(&["GET", ".log"]), 1012);
}

#[test]
fn reads_fields_routes_symbols_and_goes_on_past_bad_objects() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let put = |key: &str, bytes: Vec<u8>| {
        s3.client.put_object().bucket(&s3.name).key(key).body(bytes.into())
    };
    let dump =
        put("in/Acme/till/4.2.0/a.dmp", fixture_bytes(DUMP)).metadata("version", "4.2.0-rc1");
    s3.runtime.block_on(dump.send()).unwrap();
    let frozen = put("in/frozen.log", java_log("cart", 1)).storage_class(StorageClass::Glacier);
    s3.runtime.block_on(frozen.send()).unwrap();
    s3.put("in/symbols/till", fixture_bytes("symbols/linux-4.3.0/till"));
    s3.put("in/secret.log", java_log("cart", 2));
    s3.put("in/notes.txt", b"no crash here".to_vec());
    let proxy = Proxy::new(&s3);
    proxy.rule(
        |it| if it.contains("secret") { Fate::Refuse(403, "AccessDenied") } else { Fate::Pass },
    );
    let server = proxy.start(&install);

    let words = format!("import {} --pattern {{customer}}/{{product}}/{{version}}/", s3.url("in/"));
    let errors = server.command(&words).fails();
    assert!(errors.contains("in/frozen.log: InvalidObjectState"), "{errors}");
    assert!(
        errors.contains("in/secret.log: AccessDenied") && errors.contains("2 failed"),
        "{errors}"
    );
    assert_eq!(counts(&server)[..2], [2, 1]);
    let crash = server.crash_of("name=again.dmp", fixture_bytes(DUMP));
    assert_eq!(
        [&crash["customer"], &crash["product"], &crash["version"]],
        ["Acme", "till", "4.2.0-rc1"]
    );
    assert_eq!(crash["source"], "in/Acme/till/4.2.0/a.dmp");
    assert!(crash["frames"][0]["function"].is_string(), "{crash}");
    assert!(server.text("/metrics").contains("stackhasher_job_failures_total{kind=\"import\"} 2"));
}

#[test]
fn a_large_object_resumes_in_the_middle_both_ways() {
    let (install, s3, dump) = (Install::new(), S3Bucket::new(), large_dump());
    s3.put("in/large.dmp", dump.clone());
    let proxy = Proxy::new(&s3);
    let server = proxy.start(&install);

    proxy.stall(&["GET", "large.dmp"], 2);
    let id = detach(&server, &format!("import {}", s3.url("in")));
    wait_for(&server, &id, "two ranges show as progress", |job| job["bytes"] == 32 << 20);
    let server = proxy.kill_at_stall(server, &install);
    assert_eq!(finish(&server, &id)["bytes"], dump.len());
    assert_eq!(proxy.count(&["GET", "large.dmp", "range: bytes=0-", "if-match"]), 1);
    assert_eq!(counts(&server), [1, 1, 0]);

    proxy.stall(&["partNumber=5"], 0);
    let id = detach(&server, &format!("export {} --storage-class standard_ia", s3.url("out")));
    wait_for(&server, &id, "four parts show as progress", |job| job["bytes"] == 32 << 20);
    let server = proxy.kill_at_stall(server, &install);
    finish(&server, &id);
    assert_eq!(proxy.count(&["partNumber="]), 5);
    let key = original_key("out", &dump);
    assert!(s3.get(&key) == dump);
    let head = s3.runtime.block_on(s3.client.head_object().bucket(&s3.name).key(key).send());
    assert_eq!(head.unwrap().storage_class, Some(StorageClass::StandardIa));

    let unfinished = || {
        let list = s3.client.list_multipart_uploads().bucket(&s3.name);
        s3.runtime.block_on(list.send()).unwrap().uploads().len()
    };
    proxy.stall(&["partNumber="], 0);
    let id = detach(&server, &format!("export {}", s3.url("cancelled")));
    proxy.wait_for_stall();
    assert_eq!(unfinished(), 1);
    server.command("jobs cancel").arg(id).succeeds();
    eventually("the upload is aborted", || (unfinished() == 0).then_some(()));
}

#[test]
fn a_watch_outlasts_outages_and_obeys_pause_resume_and_cancel() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let proxy = Proxy::new(&s3);
    let server = proxy.start(&install);
    let add = |serial| s3.put(&format!("in/{serial}.log"), java_log("cart", serial));
    let watch = format!("import {} --watch --interval 1", s3.url("in"));
    let id = detach(&server, &watch);
    assert_eq!(detach(&server, &watch), id);
    let has =
        |objects: u64| wait_for(&server, &id, "it has them all", |job| job["objects"] == objects);
    let waits_for = |cause: &str| {
        let holds =
            |job: &serde_json::Value| job["waiting"].as_str().is_some_and(|it| it.contains(cause));
        wait_for(&server, &id, "it says why it waits", holds);
    };

    proxy.rule(|_| Fate::Drop);
    add(1);
    waits_for("trying again");
    proxy.rule(|it| if it.contains(".log") { Fate::Refuse(503, "SlowDown") } else { Fate::Pass });
    waits_for("SlowDown");
    proxy.mend();
    has(1);

    assert!(server.command("jobs pause").succeeds().contains("paused"));
    add(2);
    s3.put("elsewhere/3.log", java_log("cart", 3));
    run(&server, &format!("import {}", s3.url("elsewhere/3.log")));
    assert_eq!(job(&server, &id)["objects"], 1);
    server.command("jobs resume").arg(&id).succeeds();
    has(2);
    server.command("jobs cancel").arg(&id).succeeds();
    assert!(server.command("jobs follow").arg(&id).fails().contains("cancelled"));
    assert!(server.command("jobs resume").arg(&id).fails().contains("has ended"));
    assert_eq!(server.command("jobs list").succeeds().lines().count(), 2);
    assert_eq!((counts(&server), &job(&server, &id)["failures"]), ([3, 3, 0], &json!(0)));
}

#[test]
fn a_mistake_is_refused_at_once() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    for (words, cause) in [
        (format!("import s3://{}-typo/in", s3.name), "NoSuchBucket"),
        (format!("export s3://{}-typo", s3.name), "NoSuchBucket"),
        ("import /tmp/crashes".to_owned(), "s3://BUCKET/PREFIX"),
        (format!("import {} --pattern {{client}}/", s3.url("in")), "`{client}`"),
        (format!("export {} --storage-class tape", s3.url("out")), "STANDARD_IA"),
        (format!("restore {}", s3.url("nothing")), "nothing/manifest.json is missing"),
        ("jobs pause 0123".to_owned(), "there is no job 0123"),
    ] {
        let errors = server.command(&words).fails();
        assert!(errors.contains(cause), "{words}: {errors}");
    }

    let keyless = Install::on_defaults();
    let mut serve = keyless.command("serve");
    let server = Server::start(serve.env_clear().env("HOME", keyless.path("home")).envs([
        ("STACKHASHER_DATA", keyless.data().display().to_string()),
        ("AWS_ENDPOINT_URL", setting("TEST_S3_ENDPOINT")),
        ("AWS_EC2_METADATA_DISABLED", "true".to_owned()),
    ]));
    let errors = server.command("import").arg(s3.url("in")).fails();
    assert!(errors.contains("no AWS credentials"), "{errors}");
}
