//! Retention, erasure and rebucketing.

use reqwest::Method;
use serde_json::{Value, json};

use super::proxy::Proxy;
use super::{
    DUMP, bucket_path, counts, crash, crash_path, detach, finish, lines, original_key, run, state,
    wait_for,
};
use crate::harness::{Install, Run, S3Bucket, Server, fixture_bytes, java_log};

const POLICY: &str = r#"
    rule = [
        { case = "*", status = "open", tier = "hot" },
        { customer = "trial-*", tier = "cold" },
        { newest = 1, tier = "hot" },
        { tier = "warm" },
    ]"#;

fn write(install: &Install, name: &str, text: &str) -> String {
    std::fs::write(install.path(name), text).unwrap();
    install.path(name).display().to_string()
}

fn status_of(server: &Server, path: &str) -> u16 {
    server.request(Method::GET, path).send().unwrap().status().as_u16()
}

#[test]
fn retention_deletes_only_what_is_verified_and_loses_no_history() {
    let (install, second, s3) = (Install::new(), Install::new(), S3Bucket::new());
    let proxy = Proxy::new(&s3);
    let server = proxy.start(&install);
    let queries = ["case=7", "", "customer=trial-1", "", "", ""];
    let mut crashes: Vec<_> =
        (0..).zip(queries).map(|(serial, it)| crash(&server, "cart", serial, it)).collect();
    // The same bytes as the fifth, and on hold. It is the newest of a bucket's crashes, too.
    crashes.push(server.crash_of("name=copy.log&case=8", java_log("cart", 4)));
    let expected = state(&server, &crashes);
    let retention = format!("retention {}", write(&install, "policy.toml", POLICY));

    let summary = |job: Value| job["summary"].as_str().unwrap().to_owned();
    assert!(summary(run(&server, &retention)).contains("5 more stay until"));
    run(&server, &format!("export {}", s3.url("old")));
    let preview = server.command(&retention).arg("--dry-run").succeeds();
    let going: Vec<_> =
        preview.lines().filter_map(|line| line.split_once(".log")).map(|it| it.0).collect();
    assert_eq!(going, ["cart-1", "cart-2", "cart-2", "cart-3", "cart-5"], "{preview}");

    let altered = original_key("old", &java_log("cart", 5));
    s3.put(&altered, b"rot".to_vec());
    proxy.stall(&["GET", "/originals/"], 2);
    let id = detach(&server, &retention);
    let server = proxy.kill_at_stall(server, &install);
    let errors = server.command("jobs follow").arg(id).fails();
    assert!(errors.contains("deleted 3 originals and the stacks of 1 crash ("), "{errors}");
    assert_eq!(status_of(&server, &crash_path(&crashes[2])), 410);
    assert_eq!(state(&server, &[])["buckets"], expected["buckets"]);
    assert!(summary(run(&server, &retention)).starts_with("deleted 0 originals"));

    // Warm originals and cold stacks come back from the first archive.
    run(&server, &format!("export {}", s3.url("new")));
    for serial in 0..6 {
        assert_eq!(
            s3.get(&original_key("new", &java_log("cart", serial))),
            java_log("cart", serial)
        );
    }
    let copy = second.start();
    run(&copy, &format!("restore {}", s3.url("new")));
    assert_eq!(state(&copy, &crashes), expected);
    run(&server, &format!("restore {}", s3.url("new")));
    assert_eq!(state(&server, &crashes), expected);
}

#[test]
fn erasure_reaches_the_archives_and_spares_everyone_else() {
    let (install, second, s3) = (Install::new(), Install::new(), S3Bucket::new());
    let proxy = Proxy::new(&s3);
    let server = proxy.start(&install);
    let erased = crash(&server, "cart", 1, "customer=Acme");
    crash(&server, "basket", 1, "customer=Acme");
    let mut kept = vec![crash(&server, "cart", 2, "customer=Bolt")];
    server.crash_of("name=a.dmp&customer=Acme", fixture_bytes(DUMP));
    kept.push(server.crash_of("name=b.dmp&customer=Bolt", fixture_bytes(DUMP)));
    let export = format!("export {}", s3.url("out"));
    run(&server, &export);

    assert!(server.command("erase --customer Acme").fails().contains("--yes"));
    assert!(
        server
            .command("erase --customer Acme --dry-run")
            .succeeds()
            .contains("would erase 3 uploads")
    );
    assert_eq!(counts(&server), [5, 4, 0]);
    proxy.stall(&["DELETE"], 1);
    let id = detach(&server, "erase --customer Acme --yes");
    let server = proxy.kill_at_stall(server, &install);
    assert_eq!(finish(&server, &id)["summary"], "erased 3 uploads and 3 crashes");

    assert_eq!(counts(&server), [2, 2, 0]);
    assert_eq!(status_of(&server, &crash_path(&erased)), 404);
    assert_eq!(server.get(&crash_path(&kept[1]))["customer"], "Bolt");
    assert!(!json!(lines(&s3, "out/")).to_string().contains("Acme"));
    let mut originals =
        [java_log("cart", 2), fixture_bytes(DUMP)].map(|it| original_key("out", &it));
    originals.sort();
    assert_eq!(s3.keys("out/originals/"), originals);

    run(&server, &export);
    let copy = second.start();
    run(&copy, &format!("restore {}", s3.url("out")));
    assert_eq!(state(&copy, &kept), state(&server, &kept));
}

#[test]
fn rebucketing_previews_survives_a_kill_and_keeps_triage() {
    let install = Install::new();
    let server = install.start();
    let first = crash(&server, "cart", 0, "");
    for log in 0..12 {
        let traces = (1..=100).flat_map(|serial| java_log("cart", 100 * log + serial));
        server.upload(&format!("name={log}.log"), traces.collect());
    }
    crash(&server, "printer", 0, "");
    server.send(Method::PATCH, &bucket_path(&first), &json!({"status": "ignored"}));
    let before = server.buckets();
    let rules = "[[force]]\nsignature = 'the cart'\nfunction = 'com.example.cart.*'";
    let rebucket = format!("rebucket --rules {}", write(&install, "rules.toml", rules));

    let preview = server.command(&rebucket).arg("--dry-run").succeeds();
    assert!(
        preview.contains("-> the cart") && preview.contains("1201 crashes would move"),
        "{preview}"
    );
    assert_eq!(server.buckets(), before);
    let id = detach(&server, &rebucket);
    wait_for(&server, &id, "it has begun", |job| job["objects"] != 0);
    drop(server);
    let server = install.start();
    let done = finish(&server, &id);
    assert_eq!(
        (&done["objects"], &done["summary"]),
        (&json!(1202), &json!("1201 crashes moved to another bucket"))
    );
    let after = server.buckets();
    assert_eq!(
        json!([after[0]["signature"], after[0]["count"], after[0]["status"]]),
        json!(["the cart", 1201, "ignored"])
    );
    assert_eq!(after[1..], before[1..]);

    let broken = write(&install, "broken.toml", "[[forse]]");
    assert!(server.command("rebucket --rules").arg(broken).fails().contains("forse"));
}
