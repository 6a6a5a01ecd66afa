//! Times each page on a large SQLite database. `docs/web.md` gives the figures.
//!
//! usage: cargo bench --bench pages [-- CRASHES]

mod fill;
#[expect(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/harness/mod.rs"]
mod harness;

use std::time::{Duration, Instant};

use harness::{Install, Server};

const CRASHES: usize = 1_000_000;
const CRASHES_PER_BUCKET: usize = 50;
const ROUNDS: usize = 11;
const TARGET: Duration = Duration::from_millis(100);

fn main() {
    let crashes = std::env::args().find_map(|it| it.parse().ok()).unwrap_or(CRASHES);
    let install = Install::on_defaults();
    let filling = fill::fill(install.data(), crashes, crashes / CRASHES_PER_BUCKET);
    tokio::runtime::Runtime::new().unwrap().block_on(filling).unwrap();

    let started = Instant::now();
    let server = install.start();
    server.text("/");
    println!(
        "first page {:.1?} after the start; {}",
        started.elapsed(),
        server.get("/api/v1/status")
    );
    println!("{:>9} {:>9}  page", "median", "slowest");
    let mut worst = Duration::ZERO;
    for page in pages(&server) {
        let mut times = [(); ROUNDS].map(|()| {
            let started = Instant::now();
            server.text(&page);
            started.elapsed()
        });
        times.sort();
        println!("{:>9.1?} {:>9.1?}  {page}", times[ROUNDS / 2], times[ROUNDS - 1]);
        worst = worst.max(times[ROUNDS / 2]);
    }
    let status =
        std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap_or_default();
    let memory = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or("unknown");
    println!(
        "worst median {worst:.1?}, against a target of {TARGET:?}; peak memory {}",
        memory.trim()
    );
}

fn pages(server: &Server) -> Vec<String> {
    let largest = server.get("/api/v1/buckets?limit=1")["items"][0].take();
    let [bucket, component] = ["id", "component"].map(|key| largest[key].as_str().unwrap());
    let latest = server.get("/api/v1/crashes?limit=1")["items"][0].take();
    let narrow = "days=90&product=product0&version=4.20.0&os=windows&status=open";
    let pages = [
        "/",
        "/?days=30",
        "/?os=windows",
        "/?customer=Customer+7",
        &format!("/?{narrow}"),
        &format!("/?component={component}"),
        "/?all=true",
        "/buckets",
        "/buckets?sort=signature&cursor=10000",
        &format!("/buckets?sort=last_seen&{narrow}"),
        "/buckets?q=Class17::method",
        "/buckets?q=out+of+range",
        "/buckets?q=customer+12",
        "/buckets?q=CASE-5000",
        "/buckets?q=nowhere",
        &format!("/buckets/{bucket}"),
        &format!("/buckets/{bucket}?os=linux&cursor=5000"),
        &format!("/crashes/{}", latest["id"].as_str().unwrap()),
        "/symbols",
        "/pipeline",
        "/api/v1/buckets",
        "/api/v1/components",
        "/api/v1/crashes",
        "/api/v1/status",
    ];
    pages.map(String::from).into()
}
