//! Measures the server. `docs/performance.md` gives the commands and the figures.

#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/harness/mod.rs"]
mod harness;
mod huge_core;
mod sender;
mod stored;
mod usage;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use harness::{Install, Run, Server};
use sender::Connection;
use usage::Usage;

const USAGE: &str =
    "usage: cargo bench --bench server -- WORKLOAD [load|latency|idle|core|stored|workers]...";

pub struct Workload {
    symbols: PathBuf,
    /// Sent before the clock starts, so that symbols are converted and workers running.
    warm_up: Vec<Vec<u8>>,
    dumps: Vec<Vec<u8>>,
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    let Some((folder, parts)) = arguments.split_first() else { return eprintln!("{USAGE}") };
    let workload = Workload::read(Path::new(folder));
    let defaults = ["load", "latency", "idle"].map(String::from);
    for part in if parts.is_empty() { &defaults[..] } else { parts } {
        match part.as_str() {
            "load" => load(&workload),
            "latency" => latency(&workload),
            "idle" => idle(),
            "core" => huge_core(),
            "stored" => stored::compare(&workload),
            "workers" => workers(&workload),
            _ => return eprintln!("{USAGE}"),
        }
    }
}

impl Workload {
    fn read(folder: &Path) -> Self {
        let files =
            std::fs::read_dir(folder.join("dumps")).expect("a folder made by benches/workload");
        let mut dumps: Vec<_> =
            files.map(|file| std::fs::read(file.unwrap().path()).unwrap()).collect();
        let warm_up = dumps.split_off(dumps.len() - 40);
        Self { symbols: folder.join("symbols"), warm_up, dumps }
    }

    fn start(&self, install: &Install, flags: &[&str]) -> Server {
        let server = install.start_with(flags);
        server.command("symbols upload").arg(&self.symbols).succeeds();
        server
    }

    /// Uploads every dump to the first server, and waits until all are in buckets.
    /// Gives the seconds per dump.
    fn load(&self, label: &str, query: &str, servers: &[Server]) -> f64 {
        let web = &servers[0];
        sender::send_all(web.address(), &self.warm_up);
        let before = web.settled()["crashes"].as_u64().unwrap();
        let (usage, started) = (Usage::watch(servers), Instant::now());
        sender::send_all_to(web.address(), query, &self.dumps);
        let accepted = started.elapsed().as_secs_f64();
        let crashes = web.settled()["crashes"].as_u64().unwrap() - before;
        let seconds = started.elapsed().as_secs_f64();
        let (cpu, heap) = usage.finish();
        assert_eq!(crashes, self.dumps.len() as u64);
        let count = crashes as f64;
        let each: Vec<_> =
            cpu.iter().map(|seconds| format!("{:.2}", seconds * 1e3 / count)).collect();
        println!(
            "{label}: {:.0} dumps/s to buckets, {:.0}/s accepted, {} ms of CPU each, peak heap {} MiB",
            count / seconds,
            count / accepted,
            each.join(" + "),
            heap >> 20,
        );
        seconds / count
    }
}

fn load(workload: &Workload) {
    // Only a named sender's dumps are filed for joining.
    for (label, query) in [("one process", ""), ("from one customer", "customer=Acme")] {
        let install = Install::on_defaults();
        workload.load(label, query, &[workload.start(&install, &[])]);
    }
}

fn latency(workload: &Workload) {
    let install = Install::on_defaults();
    let server = workload.start(&install, &[]);
    let (quiet, flood) = workload.dumps.split_at(200);
    let (during, flood) = flood.split_at(50);
    sender::send_all(server.address(), &workload.warm_up);
    server.settled();
    time_each("upload to bucket", &server, quiet);

    // The stages are off while the backlog builds, so all of it is waiting when they start.
    drop(server);
    let web = install.start_with(&["--roles", "web"]);
    sender::send_all_to(web.address(), "call_home=true", flood);
    drop(web);
    let server = install.start();
    time_each("upload to bucket behind a call-home backlog", &server, during);
    println!("  {} reports were still waiting afterwards", server.get("/api/v1/status")["pending"]);
}

fn time_each(label: &str, server: &Server, dumps: &[Vec<u8>]) {
    let mut connection = Connection::open(server.address());
    let time = |dump: &Vec<u8>| {
        let started = Instant::now();
        let path = format!("/api/v1/uploads/{}", connection.upload("", dump));
        while connection.request("GET", &path, &[])["state"] != "done" {
            std::thread::sleep(Duration::from_micros(300));
        }
        started.elapsed()
    };
    let mut times: Vec<_> = dumps.iter().map(time).collect();
    times.sort();
    let (median, slow) = (times[times.len() / 2], times[times.len() * 95 / 100]);
    println!("{label}: median {median:.1?}, 95th percentile {slow:.1?}");
}

fn idle() {
    const WATCHED: Duration = Duration::from_secs(20);
    let (install, started) = (Install::on_defaults(), Instant::now());
    let servers = [install.start()];
    servers[0].get("/readyz");
    println!("start to ready: {:.0?}", started.elapsed());
    servers[0].finished(&servers[0].upload("", harness::java_log("stock", 0)));
    let usage = Usage::watch(&servers);
    std::thread::sleep(WATCHED);
    println!("idle: {:.2}% of a core", usage.finish().0[0] / WATCHED.as_secs_f64() * 100.0);
}

fn huge_core() {
    let install = Install::on_defaults();
    let (servers, core) = ([install.start()], install.path("core"));
    servers[0].command("symbols upload").arg(harness::fixture("symbols")).succeeds();
    huge_core::write(&core).unwrap();
    let (usage, started) = (Usage::watch(&servers), Instant::now());
    let verdict = servers[0].command("upload").arg(core).succeeds();
    assert!(verdict.contains("payment::Terminal::authorize"), "{verdict}");
    let (time, heap) = (started.elapsed(), usage.finish().1 >> 20);
    println!("a core of 4 GiB, uploaded and analysed: {time:.1?}, peak heap {heap} MiB");
}

/// All processes share a data folder for blobs, since a test S3 server would be the bottleneck.
fn workers(workload: &Workload) {
    for (stream, workers) in [("PostgreSQL", 1), ("PostgreSQL", 2), ("Pravega", 1), ("Pravega", 2)]
    {
        let install = Install::on_defaults().with_postgres();
        let install = if stream == "Pravega" { install.with_pravega() } else { install };
        let mut servers = vec![workload.start(&install, &["--roles", "web"])];
        servers
            .extend((0..workers).map(|_| install.start_with(&["--roles", "symbolicate,bucket"])));
        workload.load(&format!("streams on {stream}, web + {workers} workers"), "", &servers);
    }
}
