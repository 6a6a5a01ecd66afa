//! Import, export, restore, retention, erasure and rebucketing, through kills and outages.

mod export;
mod import;
mod proxy;
mod restore;
mod upkeep;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Run, S3Bucket, Server, eventually, fixture, fixture_bytes, java_log};

const DUMP: &str = "crashes/linux-4.3.0-null-write.dmp";

/// Starts a job and gives its id.
pub fn detach(server: &Server, words: &str) -> String {
    server.command(words).arg("--detach").succeeds().trim().to_owned()
}

pub fn job(server: &Server, id: &str) -> Value {
    server.get(&format!("/api/v1/jobs/{id}"))
}

/// Follows a job to a clean end.
#[track_caller]
pub fn finish(server: &Server, id: &str) -> Value {
    server.command("jobs follow").arg(id).succeeds();
    job(server, id)
}

#[track_caller]
pub fn run(server: &Server, words: &str) -> Value {
    finish(server, &detach(server, words))
}

#[track_caller]
fn wait_for(server: &Server, id: &str, what: &str, holds: impl Fn(&Value) -> bool) {
    eventually(what, || holds(&job(server, id)).then_some(()));
}

pub fn counts(server: &Server) -> [u64; 3] {
    let status = server.settled();
    ["uploads", "crashes", "failed"].map(|name| status[name].as_u64().unwrap())
}

/// Sends a log of that bug, and gives the crash.
fn crash(server: &Server, bug: &str, serial: usize, query: &str) -> Value {
    server.crash_of(&format!("name={bug}-{serial}.log&{query}"), java_log(bug, serial))
}

pub fn bucket_path(crash: &Value) -> String {
    format!("/api/v1/buckets/{}", crash["bucket"]["id"].as_str().unwrap())
}

pub fn crash_path(crash: &Value) -> String {
    format!("/api/v1/crashes/{}", crash["id"].as_str().unwrap())
}

/// Six uploads with five crashes in three buckets, made in two exports to `url`. The second has
/// a revision from late symbols, triage and a merge. Gives the crashes.
fn populate(server: &Server, url: &str) -> Vec<Value> {
    let crashes = vec![
        crash(server, "cart", 1, "customer=Acme&product=till&version=1.0"),
        crash(server, "cart", 2, "customer=Bolt&case=7"),
        crash(server, "basket", 1, "customer=Acme"),
        crash(server, "printer", 1, ""),
        server.crash_of("name=till.dmp&customer=Bolt", fixture_bytes(DUMP)),
    ];
    server.upload("name=photo.png", b"\x89PNG\r\n\x1a\n\0\0\0\0".to_vec());
    server.command("export").arg(url).succeeds();

    server.command("symbols upload").arg(fixture("symbols/breakpad")).succeeds();
    let triage =
        json!({"status": "resolved", "fixed_in": "2.0", "note": "naïve \"fix\"", "ticket": "T-1"});
    server.send(Method::PATCH, &bucket_path(&crashes[0]), &triage);
    server.send(Method::PATCH, &bucket_path(&crashes[3]), &json!({"status": "ignored"}));
    let into = json!({"into": crashes[0]["bucket"]["id"]});
    server.send(Method::POST, &format!("{}/merge", bucket_path(&crashes[2])), &into);
    server.settled();
    server.command("export").arg(url).succeeds();
    assert_eq!((counts(server), server.buckets().len()), ([6, 5, 1], 3));
    crashes
}

/// All that a restore has to bring back, as the API shows it.
fn state(server: &Server, crashes: &[Value]) -> Value {
    let buckets = server.buckets();
    let bucket =
        |it: &Value| server.get(&format!("/api/v1/buckets/{}", it["id"].as_str().unwrap()));
    json!({
        "counts": counts(server),
        "buckets": buckets.iter().map(bucket).collect::<Vec<_>>(),
        "components": server.get("/api/v1/components"),
        "crashes": crashes.iter().map(|it| server.get(&crash_path(it))).collect::<Vec<_>>(),
    })
}

/// Every line in the files under a prefix, whether or not a manifest names them.
pub fn lines(s3: &S3Bucket, prefix: &str) -> Vec<Value> {
    let files = s3.keys(prefix).into_iter().filter(|key| key.ends_with(".jsonl.zst"));
    let text: Vec<u8> = files.flat_map(|key| zstd::decode_all(&*s3.get(&key)).unwrap()).collect();
    serde_json::Deserializer::from_slice(&text).into_iter().map(Result::unwrap).collect()
}

pub fn original_key(prefix: &str, bytes: &[u8]) -> String {
    let hash = blake3::hash(bytes).to_hex();
    format!("{prefix}/originals/{}/{hash}", &hash[..2])
}

fn delete(s3: &S3Bucket, key: &str) {
    s3.runtime.block_on(s3.client.delete_object().bucket(&s3.name).key(key).send()).unwrap();
}

/// A dump of 40 MiB, which is three ranges and five parts. No two of them are alike.
fn large_dump() -> Vec<u8> {
    let mut dump = fixture_bytes(DUMP);
    let end = dump.len();
    dump.resize(40 << 20, 0);
    blake3::Hasher::new().finalize_xof().fill(&mut dump[end..]);
    dump
}
