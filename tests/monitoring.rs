//! Metrics in all three reporters, alert rules, and logs.

use std::net::UdpSocket;
use std::process::Command;

use serde_json::Value;

use crate::harness::{Install, Run, Server, eventually, java_log, repository};

fn value_after(text: &str, start: &str) -> Option<f64> {
    text.lines().rev().find_map(|line| line.split_once(start)?.1.parse().ok())
}

#[test]
fn the_counters_equal_the_work_done_in_all_three_reporters() {
    let (install, statsd) = (Install::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let (csv, address) = (install.path("metrics.csv"), statsd.local_addr().unwrap());
    install.configure(&format!(
        "[metrics]\nprefix = 'eu'\ninterval_seconds = 1\nstatsd = '{address}'\ncsv = {csv:?}"
    ));
    let receiver = std::thread::spawn(move || {
        let (mut received, mut datagram) = (String::new(), [0; 1500]);
        while let length @ 1.. = statsd.recv(&mut datagram).unwrap() {
            received += str::from_utf8(&datagram[..length]).unwrap();
        }
        received
    });
    let server = install.start();
    let files: Vec<_> =
        (0..7).map(|n| java_log("stock", n)).chain([b"no crash".to_vec()]).collect();
    let bytes = files.concat().len() as f64;
    for file in files {
        server.finished(&server.upload("name=a.log&customer=Acme", file));
    }
    let expected = [
        ("uploads_total", "channel", "upload", 8.0),
        ("uploads_finished_total", "outcome", "success", 7.0),
        ("uploads_finished_total", "outcome", "failure", 1.0),
        ("upload_latency_seconds_count", "outcome", "success", 7.0),
        ("stage_bytes_total", "stage", "ingest", bytes),
        ("stage_bytes_total", "stage", "symbolicate", bytes),
        ("stage_waiting_uploads", "stage", "bucket", 0.0),
    ];
    let prometheus = eventually("the last commit is counted", || {
        Some(server.text("/metrics"))
            .filter(|text| text.contains(r#"latency_seconds_count{outcome="failure"}"#))
    });
    assert!(server.terminate().success());
    UdpSocket::bind("127.0.0.1:0").unwrap().send_to(b"", address).unwrap();
    let (statsd, csv) = (receiver.join().unwrap(), std::fs::read_to_string(csv).unwrap());

    for (metric, label, value, count) in expected {
        let series = format!("stackhasher_{metric}{{{label}=\"{value}\"}} ");
        assert_eq!(value_after(&prometheus, &series), Some(count), "{series}");
        let name = format!("eu.{metric}.{value}");
        assert_eq!(value_after(&csv, &format!("{name},")), Some(count), "{name}");
        let start = format!("{name}:");
        let gains = statsd.lines().filter_map(|line| line.strip_prefix(&start)?.strip_suffix("|c"));
        assert_eq!(gains.map(|gain| gain.parse::<f64>().unwrap()).sum::<f64>(), count, "{name}");
    }
    assert_eq!(value_after(&prometheus, "stackhasher_crashes_total "), Some(7.0));
    assert!(!prometheus.contains("Acme"));

    let scrape = install.path("scrape.txt");
    std::fs::write(&scrape, prometheus).unwrap();
    let scrape = std::fs::File::open(scrape).unwrap();
    Command::new("promtool").args(["check", "metrics"]).stdin(scrape).succeeds();
}

#[test]
fn promtool_accepts_the_alert_rules() {
    let rules = repository().join("deploy/alerts.yml");
    let report = Command::new("promtool").args(["check", "rules"]).arg(rules).succeeds();
    assert!(report.contains("6 rules found"), "{report}");
}

#[test]
fn json_logs_carry_the_upload_through_every_stage_and_no_secret() {
    let mut install = Install::new();
    for flag in &mut install.backends {
        *flag = flag.replacen('@', ":hunter2@", 1);
    }
    let token = install.command("token create").args(["--role", "triage"]).succeeds();
    let mut serve = install.command("serve");
    let mut server =
        Server::start(serve.args(["--log-format", "json"]).env("STACKHASHER_LOG", "trace"));
    server.token = Some(token.trim().to_owned());
    let upload = server.upload(&format!("name=a.log&token={}", token.trim()), java_log("stock", 0));
    let log = eventually("the upload is finished", || {
        Some(server.log()).filter(|log| log.contains("\"finished\"") && log.ends_with('\n'))
    });
    let lines = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let spans = lines.map(|line| line["span"].clone()).filter(|span| span["upload"] == *upload);
    let stages: Vec<_> = spans.map(|span| span["name"].clone()).collect();
    for stage in ["ingest", "symbolicate", "bucket"] {
        assert!(stages.contains(&stage.into()), "{stage} is not among {stages:?}");
    }
    assert!(!log.contains(token.trim()) && !log.contains("hunter2"));
}
