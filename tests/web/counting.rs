//! Filters, search, paging and the figures behind the charts.

use reqwest::Method;
use serde_json::{Value, json};

use super::{dated_log, id, triage};
use crate::harness::{Install, Server, java_log};

/// Stock has 6 crashes, billing 3 and printing 1.
fn fill(server: &Server) -> Vec<Value> {
    for serial in 0..6 {
        server.upload("product=till&version=2.0&customer=Acme", java_log("stock", serial));
    }
    for (serial, customer) in ["Acme", "Müller", "Müller"].into_iter().enumerate() {
        let fields = format!("product=till&version=1.0&customer={customer}&case=C-{serial}");
        server.upload(&fields, dated_log("billing", serial, 40));
    }
    server.upload("product=office", dated_log("printing", 0, 10));
    server.buckets()
}

/// Such as `stock 6, billing 3`.
fn listed(server: &Server, query: &str) -> String {
    let buckets = server.get(&format!("/api/v1/buckets?{query}"));
    let entry = |it: &Value| format!("{} {}", it["component"].as_str().unwrap(), it["count"]);
    let entries = Vec::from_iter(buckets["items"].as_array().unwrap().iter().map(entry));
    entries.join(", ").replace("com.example.", "")
}

#[test]
fn filters_and_search_narrow_the_counts_before_and_after_a_restart() {
    let install = Install::new();
    let server = install.start();
    triage(&server, &fill(&server)[1], json!({"status": "ignored", "ticket": "TILL-7"}));
    let check = |server: &Server| {
        for (query, expected) in [
            ("", "stock 6, billing 3, printing 1"),
            ("days=&product=&status=", "stock 6, billing 3, printing 1"),
            ("days=30", "stock 6, printing 1"),
            ("to=2001-01-01", ""),
            ("product=till&customer=Acme", "stock 6, billing 1"),
            ("version=1.0&days=30", ""),
            ("customer=Nobody", ""),
            ("status=ignored", "billing 3"),
            ("component=com.example.printing", "printing 1"),
            ("only=new", "stock 6"),
            ("sort=last_seen", "stock 6, printing 1, billing 3"),
            ("sort=component&limit=1&cursor=1", "printing 1"),
            ("q=billing.main.MAIN", "billing 3"),
            ("q=printing+out+of+stock", "printing 1"),
            ("q=MÜLL", "billing 2"),
            ("q=c-1", "billing 1"),
            ("q=till-7", "billing 3"),
            ("q=%25&thorough=true", ""),
        ] {
            assert_eq!(listed(server, query), expected, "{query}");
        }
    };
    check(&server);
    drop(server);
    check(&install.start());
}

#[test]
fn charts_and_lists_add_up() {
    let install = Install::new();
    let server = install.start();
    let buckets = fill(&server);
    let components = server.get("/api/v1/components?customer=Acme")["items"].take();
    assert_eq!(components[1], json!({"name": "com.example.billing", "count": 1, "customers": 1}));
    for (query, step, crashes) in [("", 86_400, 10), ("days=1", 3600, 6), ("days=365", 604_800, 10)]
    {
        let timeline = server.get(&format!("/api/v1/timeline?{query}"));
        let counts = timeline["counts"].as_array().unwrap().iter().filter_map(Value::as_u64);
        assert_eq!((&timeline["step"], counts.sum()), (&json!(step), crashes), "{query}");
    }
    let breakdown = server.get(&format!("/api/v1/breakdown?bucket={}", id(&buckets[1])));
    assert_eq!(breakdown["customer"]["distinct"], 2);
    assert_eq!(breakdown["version"]["values"][0]["overall_share"], 3.0 / 9.0);

    let first = server.get("/api/v1/crashes?limit=7");
    assert_eq!((&first["total"], &first["items"][6]["product"]), (&json!(10), &json!("office")));
    let rest =
        server.get(&format!("/api/v1/crashes?limit=7&cursor={}", first["next"].as_str().unwrap()));
    assert_eq!((rest["items"].as_array().unwrap().len(), &rest["next"]), (3, &Value::Null));
    assert!(server.text("/?days=30").contains("leaves out 3 crashes"));
    for extreme in [
        "from=0001-01-01&to=9999-12-31",
        "from=2030-01-01&to=2020-01-01",
        "days=0",
        "cursor=4294967295",
    ] {
        server.text(&format!("/?{extreme}"));
        server.text(&format!("/buckets?{extreme}"));
        server.text(&format!("/buckets/{}?{extreme}", id(&buckets[0])));
    }
}

#[test]
fn a_thorough_search_finds_any_message() {
    let install = Install::new();
    let server = install.start();
    let send = |message: &str| {
        let log = String::from_utf8(java_log("stock", 0)).unwrap().replace("out of stock", message);
        server.crash_of("", log.into_bytes())
    };
    send(&"a long message ".repeat(100));
    send("no such article: X_19");
    assert_eq!(listed(&server, "q=article:+x_19&thorough=true"), "stock 2");
}

#[test]
fn a_crash_explains_itself_and_history_names_who_acted() {
    let install = Install::new();
    let mut server = install.start();
    server.token = Some(install.token("triage", "support desk"));
    let [crash, other] = ["stock", "billing"].map(|bug| server.crash_of("", java_log(bug, 0)));
    let explain = || server.get(&format!("/api/v1/crashes/{}/explanation", id(&crash)));
    assert_eq!(explain()["frames"][0]["use"], "signature");
    assert_eq!(explain()["link"]["merged"], false);

    let bucket = format!("/api/v1/buckets/{}", id(&crash["bucket"]));
    let into = format!("{}/buckets/{}?days=7", server.url, id(&other["bucket"]));
    assert_eq!(
        server.send(Method::POST, &format!("{bucket}/merge"), &json!({"into": into}))["count"],
        2
    );
    assert_eq!(explain()["link"]["merged"], true);
    assert_eq!(listed(&server, "q=stock.Service"), "billing 2");
    let latest = server.get(&format!("{bucket}/history"))["items"][0].take();
    assert_eq!((&latest["actor"], &latest["action"]), (&json!("support desk"), &json!("merged")));
}
