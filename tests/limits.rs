//! Limits at their default values and just past them, with the workers' memory and time capped.

use std::io::Write;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Install, Server, fixture_bytes, java_log};

fn capped() -> (Install, Server) {
    let install = Install::on_defaults();
    install.configure("[workers]\nmemory = '512 MiB'\nseconds = 200");
    let server = install.start();
    (install, server)
}

/// `make` builds an input of a given size. The limit itself passes, and one more names the limit.
#[track_caller]
fn assert_limit(limit: usize, named: &str, make: impl Fn(usize) -> Vec<u8>) {
    let (_install, server) = capped();
    let [at, past] = [limit, limit + 1].map(|size| server.upload("name=input", make(size)));
    let [at, past] = [at, past].map(|upload| server.finished(&upload));
    assert_eq!((&at["state"], &at["error"]), (&json!("done"), &Value::Null));
    assert_eq!(past["state"], "failed");
    let error = past["error"].as_str().unwrap();
    assert!(error.starts_with("input: ") && error.contains(named), "{error}");
}

/// A real dump, with one of its lists filled up to `count` by records that `pad` makes.
fn dump_with_list(stream: u32, record: usize, count: usize, pad: fn(&mut [u8], usize)) -> Vec<u8> {
    let mut dump = fixture_bytes("crashes/linux-4.2.0-null-write.dmp");
    let word = |at: usize| u32::from_le_bytes(dump[at..at + 4].try_into().unwrap()) as usize;
    let mut entries = (0..word(8)).map(|index| word(12) + 12 * index);
    let entry = entries.find(|&entry| word(entry) == stream as usize).unwrap();
    let real = &dump[word(entry + 8) + 4..][..word(word(entry + 8)) * record];
    let mut list = [&(count as u32).to_le_bytes(), real].concat();
    for serial in real.len() / record..count {
        let mut copy = real[..record].to_vec();
        pad(&mut copy, serial);
        list.extend(copy);
    }
    let place = [list.len(), dump.len()].map(|number| (number as u32).to_le_bytes());
    dump[entry + 4..entry + 12].copy_from_slice(place.as_flattened());
    [dump, list].concat()
}

#[test]
fn threads_in_a_dump() {
    let without_registers = |thread: &mut [u8], serial: usize| {
        thread.fill(0);
        thread[..4].copy_from_slice(&(1 << 24 | serial as u32).to_le_bytes());
    };
    assert_limit(50_000, "50000 threads", |count| dump_with_list(3, 48, count, without_registers));
}

#[test]
fn modules_in_a_dump() {
    let elsewhere = |module: &mut [u8], serial: usize| {
        module[..8].copy_from_slice(&((serial as u64) << 24).to_le_bytes());
    };
    assert_limit(20_000, "20000 modules", |count| dump_with_list(4, 108, count, elsewhere));
}

#[test]
fn containers_inside_one_another() {
    let gzip = |bytes: Vec<u8>| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&bytes).unwrap();
        encoder.finish().unwrap()
    };
    assert_limit(8, "depth", |depth| (0..depth).fold(java_log("stock", 0), |inner, _| gzip(inner)));
}

#[test]
fn bytes_in_a_line() {
    let log = |length| [vec![b'x'; length - 1], vec![b'\n'], java_log("stock", 0)].concat();
    assert_limit(16 << 20, "line_bytes", log);
}

#[test]
fn texts_that_people_enter() {
    let (_install, server) = capped();
    let bucket = server.crash_of("", java_log("stock", 0))["bucket"]["id"].take();
    let bucket = format!("/api/v1/buckets/{}", bucket.as_str().unwrap());
    let send = |field: &str, text: String| {
        let request = match field {
            "name" | "customer" => {
                server.request(Method::POST, &format!("/api/v1/uploads?{field}={text}")).body("x")
            }
            _ => server.request(Method::PATCH, &bucket).json(&json!({ field: text })),
        };
        request.send().unwrap()
    };
    let limits =
        [("name", 1024), ("customer", 255), ("fixed_in", 255), ("ticket", 2000), ("note", 20_000)];
    for (field, limit) in limits {
        assert!(send(field, "7".repeat(limit)).status().is_success(), "{field}");
        let refusal = send(field, "7".repeat(limit + 1));
        assert!(refusal.status().is_client_error(), "{field}");
        assert!(refusal.text().unwrap().contains(field));
    }
}

#[test]
fn jobs_in_a_symbolication_request() {
    let (_install, server) = capped();
    let status = |count| {
        let jobs = vec![json!({"memoryMap": [], "stacks": [[[-1, 0]]]}); count];
        let request = server.request(Method::POST, "/symbolicate/v5");
        request.json(&json!({ "jobs": jobs })).send().unwrap().status().as_u16()
    };
    assert_eq!([status(10), status(11)], [200, 400]);
}
