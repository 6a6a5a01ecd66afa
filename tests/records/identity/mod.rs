//! Each crash counts once, however it is reported, and two crashes never count as one.

mod deaths;
mod logs;

use std::io::Write;

use serde_json::Value;

use crate::harness::Server;

/// A zip of files, each a name and bytes.
fn bundle(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let options = zip::write::SimpleFileOptions::default().last_modified_time(Default::default());
    for (name, bytes) in files {
        zip.start_file(*name, options).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// Sends a file, and gives the number of crashes once all is done.
#[track_caller]
fn count_after(server: &Server, query: &str, bytes: &[u8]) -> u64 {
    server.upload(query, bytes.to_vec());
    server.settled()["crashes"].as_u64().unwrap()
}

/// The crashes that pass a filter, in full.
#[track_caller]
fn crashes(server: &Server, filter: &str) -> Vec<Value> {
    server.settled();
    let list = server.get(&format!("/api/v1/crashes?{filter}"));
    let whole = |crash| server.get(&crate::jobs::crash_path(crash));
    list["items"].as_array().unwrap().iter().map(whole).collect()
}

/// For each crash that passes a filter, the formats of its reports. Sorted.
#[track_caller]
fn formats(server: &Server, filter: &str) -> Vec<String> {
    let formats = |crash: &Value| {
        let reports = crash["reports"].as_array().unwrap().iter();
        Vec::from_iter(reports.map(|report| report["format"].as_str().unwrap())).join(" ")
    };
    let mut all = Vec::from_iter(crashes(server, filter).iter().map(formats));
    all.sort();
    all
}
