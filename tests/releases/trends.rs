//! Comparing releases, and the marks and ranks of buckets under a filter.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::harness::{Install, Server, java_log};

/// One log with so many crashes of each bug, spread evenly over these days ago.
fn send(server: &Server, labels: &str, (from, to): (i64, i64), bugs: &[(&str, i64)]) {
    let mut log = String::new();
    for (&(bug, count), offset) in bugs.iter().zip(1..) {
        for serial in 0..count {
            let minutes = 1440 * to + 1440 * (from - to) * serial / count + offset;
            let time = Timestamp::now() - SignedDuration::from_mins(minutes);
            let lines = String::from_utf8(java_log(bug, serial as usize)).unwrap();
            let record =
                |line| format!("{}\n", json!({"log": line, "stream": "stderr", "time": time}));
            log.extend(lines.split_inclusive('\n').map(record));
        }
    }
    server.finished(&server.upload(labels, log.into_bytes()));
}

/// Till 1.9 was out for 48 days and 1.10 has been for 12. Office has two of the same bugs.
pub fn fill(server: &Server) {
    send(server, "product=till&version=1.8", (70, 60), &[("rare", 1)]);
    let old =
        [("steady", 48), ("calm", 24), ("grown", 12), ("shrunk", 192), ("gone", 48), ("noise", 3)];
    send(server, "product=till&version=1.9", (60, 12), &old);
    let new =
        [("steady", 12), ("calm", 7), ("grown", 36), ("shrunk", 6), ("rare", 1), ("noise", 2)];
    send(server, "product=till&version=1.10", (12, 0), &new);
    send(server, "product=till&version=1.10", (11, 9), &[("fresh", 3)]);
    send(server, "product=office&version=1.9", (30, 8), &[("grown", 90), ("own", 20)]);
    send(server, "product=office&version=12.4", (8, 0), &[("gone", 20)]);
}

fn short(bucket: &Value) -> String {
    bucket["component"].as_str().unwrap().replace("com.example.", "")
}

fn listed(server: &Server, query: &str) -> Vec<String> {
    server.get(&format!("/api/v1/buckets?{query}"))["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(short)
        .collect()
}

#[test]
fn releases_are_compared_by_their_rates() {
    let install = Install::new();
    let server = install.start();
    fill(&server);
    let compared = server.get("/api/v1/releases/compare?product=till&base=1.9&version=1.10");
    let items = compared["items"].as_array().unwrap().iter();
    let changes =
        Vec::from_iter(items.map(|it| format!("{} {}", short(it), it["change"].as_str().unwrap())));
    let expected = "fresh new, grown grew, shrunk shrank, gone gone, \
        steady steady, calm steady, noise steady, rare steady";
    assert_eq!(changes.join(", "), expected);
    assert_eq!(server.get("/api/v1/releases/compare?product=till&version=v1.10.0"), compared);
    assert_eq!(server.download("/api/v1/releases/compare?product=till&version=12.4"), Err(404));
    let releases = server.get("/api/v1/releases?product=till")["items"].take();
    assert_eq!([0, 1, 2].map(|at| &releases[at]["version"]), ["1.10", "1.9", "1.8"]);

    assert_eq!(listed(&server, "version=1.10&only=new"), ["fresh"]);
    assert_eq!(listed(&server, "only=new"), [""; 0]);
    let grown =
        server.get("/api/v1/buckets?version=1.10&component=com.example.grown")["items"].take();
    assert_eq!(grown[0]["versions"][1], json!({"product": "till", "first": "1.9", "last": "1.10"}));
    let own =
        server.get("/api/v1/breakdown?component=com.example.fresh")["version"]["values"].take();
    assert_eq!(own[0]["overall_share"], 67.0 / 395.0, "of till's crashes alone");
}

#[test]
fn a_filter_makes_no_bucket_new_spiking_or_over_represented() {
    let install = Install::new();
    let server = install.start();
    send(
        &server,
        "product=till&version=1.9&customer=Acme",
        (8, 1),
        &[("steady", 84), ("spike", 7)],
    );
    send(
        &server,
        "product=till&version=1.10&customer=Bolt",
        (1, 0),
        &[("steady", 12), ("spike", 15)],
    );
    send(&server, "product=office&version=12.4", (9, 0), &[("other", 100)]);
    for filter in ["", "version=1.10", "customer=Bolt", "product=till&days=1"] {
        assert_eq!(listed(&server, &format!("only=spiking&{filter}")), ["spike"], "{filter}");
        assert_eq!(
            listed(&server, &format!("only=new&component=com.example.steady&{filter}")),
            [""; 0]
        );
    }
    for (component, marked) in [("other", None), ("steady", None), ("spike", Some("1.10"))] {
        let shares = server.get(&format!("/api/v1/breakdown?component=com.example.{component}"));
        let mut values = shares["version"]["values"].as_array().unwrap().iter();
        let found = values.find(|it| it["over_represented"] == true);
        assert_eq!(found.and_then(|it| it["value"].as_str()), marked, "{component}");
    }
}

#[test]
fn one_customers_flood_does_not_lead_the_rank_by_customers() {
    let install = Install::new();
    let server = install.start();
    send(&server, "customer=Acme", (1, 0), &[("retry", 300)]);
    for customer in ["Acme", "ACME", "Bolt", "Cato"] {
        send(&server, &format!("customer={customer}&version=2"), (1, 0), &[("wide", 1)]);
    }
    assert_eq!(
        [listed(&server, ""), listed(&server, "sort=customers")],
        [["retry", "wide"], ["wide", "retry"]]
    );
    assert_eq!(server.get("/api/v1/buckets?sort=customers")["items"][0]["customers"], 3);
    assert_eq!(server.get("/api/v1/buckets?customer=Bolt")["items"][0]["customers"], 1);
    assert_eq!(server.get("/api/v1/components?sort=customers")["items"][0]["customers"], 3);
    let table = server.text("/api/v1/buckets.csv?sort=customers");
    assert!(table.lines().nth(1).unwrap().ends_with(",3,2,2,\"\""), "{table}");
    let chart =
        server.text("/?sort=customers").split_once("<svg class=\"bars\"").unwrap().1.to_owned();
    assert!(chart.find("example.wide") < chart.find("example.retry"));
}
