//! What the server shows of why a process died or hung, and to whom.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Install, Run, Server, fixture, fixture_bytes, java_log, logged_trace};

fn path(crash: &Value) -> String {
    format!("/crashes/{}", crash["id"].as_str().unwrap())
}

fn total(server: &Server, list: &str) -> Value {
    server.get(&format!("/api/v1/{list}"))["total"].take()
}

#[test]
fn memory_is_shown_only_to_those_who_may_download_the_dump() {
    let install = Install::new();
    install.configure("[repositories.Ledger]\nurl = 'https://git.example/v{version}/{path}#L{line}'\nroot = '/opt/ledger'");
    let mut server = install.start();
    let symbols = fixture("variables/gcc-O0/ledger.zst");
    server.command("symbols upload --product ledger --version 2.0").arg(symbols).succeeds();
    let core = server.crash_of("", fixture_bytes("variables/gcc-O0/null.core.zst"));
    let log = [b"INFO card 4111 was accepted\n".to_vec(), java_log("stock", 0)].concat();
    let log = server.crash_of("", log);
    assert_eq!(
        (&log["log_line"], &log["log_before"]),
        (&json!(2), &json!(["INFO card 4111 was accepted"]))
    );
    assert_eq!(core["diagnosis"]["cause"], "null-pointer");
    let argument = format!("{}=", core["frames"][0]["arguments"][0]["name"].as_str().unwrap());
    let register = core["registers"]["rsp"].as_str().unwrap();
    let summary = core["diagnosis"]["summary"].as_str().unwrap();

    for (role, sees_memory) in [("triage", true), ("read", false)] {
        server.token = Some(install.token(role, role));
        let answers = |crash: &Value| {
            let upload = format!("/uploads/{}", crash["reports"][0]["upload"].as_str().unwrap());
            let paths = [format!("/api/v1{}", path(crash)), path(crash), upload];
            paths.map(|path| server.text(&path))
        };
        let [json, page, card] = answers(&core);
        for field in ["registers", "command", "arguments"] {
            assert_eq!(json.contains(&format!("\"{field}\"")), sees_memory, "{field} as {role}");
        }
        assert_eq!([page.contains(register), card.contains(&argument)], [sees_memory; 2], "{role}");
        assert!([&json, &page, &card].iter().all(|it| it.contains(summary)), "{role}");
        assert!(page.contains("href=\"https://git.example/v2.0/src/ledger.cpp#L"), "{page}");
        assert_eq!(answers(&log).concat().contains("card 4111"), sees_memory, "{role}");
    }
}

#[test]
fn kinds_are_a_filter_and_handled_exceptions_do_not_lead_the_overview() {
    let install = Install::new();
    let server = install.start();
    let flood = Vec::from_iter((0..20).flat_map(|serial| logged_trace("retry", serial, "again")));
    server.upload("", flood);
    server.upload("", java_log("stock", 0));
    let hang = server.crash_of("", fixture_bytes("hangs/jstack-monitors.txt"));
    assert_eq!([&hang["kind"], &hang["diagnosis"]["cause"]], ["hang", "deadlock"]);
    assert!(server.text(&path(&hang)).contains("Who waits for whom"));
    server.settled();
    for (kind, crashes, buckets) in
        [("handled", 20, 1), ("hang", 1, 1), ("crash,hang", 2, 2), ("unknown", 0, 0)]
    {
        let totals = ["crashes", "buckets", "uploads"]
            .map(|it| total(&server, &format!("{it}?kind={kind}")));
        assert_eq!(totals, [crashes, buckets, buckets], "{kind}");
    }
    assert_eq!(server.download("/api/v1/crashes?kind=fatal"), Err(400));
    let overview = server.text("/");
    let (first, second) = overview.split_once("id=\"handled\"").unwrap();
    assert!(first.contains("example.stock") && !first.contains("example.retry"));
    assert!(second.contains("example.retry"));
}

#[test]
fn a_healthy_thread_dump_is_shown_and_counts_once_it_is_declared_a_hang() {
    let install = Install::new();
    let server = install.start();
    let out = server.command("upload").arg(fixture("hangs/jstack-idle.txt")).succeeds();
    assert!(out.contains("no sign of trouble"), "{out}");
    let upload = server.get("/api/v1/uploads")["items"][0].take();
    assert_eq!((&upload["state"], &upload["crashes"]), (&json!("done"), &json!([])));
    let id = upload["id"].as_str().unwrap();
    let page = server.text(&format!("/uploads/{id}"));
    assert!(page.contains("threads</b>") && page.contains("Depot."), "{page}");
    install.command("check").succeeds();

    server.send(Method::POST, &format!("/api/v1/uploads/{id}/hang"), &json!({}));
    assert_eq!(server.finished(id)["has_threads"], false);
    server.command("upload --hang").arg(fixture("hangs/go-idle-stacks.txt")).succeeds();
    assert_eq!(total(&server, "crashes?kind=hang"), 2);
}
