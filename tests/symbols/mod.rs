//! Symbols on the server: sending them, finding them elsewhere, and serving them back.

mod file_server;
mod late;
mod protocols;
mod source_lines;
mod sources;
mod upload;

use std::io::Write;

use reqwest::Method;
use serde_json::Value;
use symbolicate::symbol_file::{SymbolInfo, inspect};

use crate::harness::{Server, fixture, fixture_bytes};

/// Its symbols are `till`, stripped, and `till.debug`.
pub const GCC_DUMP: &str = "linux-4.2.0-null-write.dmp";
/// Its symbols are `till` with DWARF, or the Breakpad file.
pub const CLANG_DUMP: &str = "linux-4.3.0-null-write.dmp";
/// It gives only the code id of `till.exe`, which leads to `till.pdb`.
const WINDOWS_DUMP: &str = "windows-4.2.0-null-write.dmp";
/// Where each of them crashed.
pub const TOP_FUNCTION: &str = "shop::Cart::add";

pub fn crash_of(server: &Server, name: &str) -> Value {
    server.crash_of(&format!("name={name}"), fixture_bytes(&format!("crashes/{name}")))
}

/// A crash as it is once nothing is pending.
pub fn latest(server: &Server, crash: &Value) -> Value {
    server.settled();
    server.get(&format!("/api/v1/crashes/{}", crash["id"].as_str().unwrap()))
}

pub fn top_function(crash: &Value) -> Option<&str> {
    crash["frames"][0]["function"].as_str()
}

/// `path` is inside `fixtures/symbols`.
pub fn symbol_bytes(path: &str) -> Vec<u8> {
    fixture_bytes(&format!("symbols/{path}"))
}

fn info(path: &str) -> SymbolInfo {
    inspect(&fixture("symbols").join(path)).unwrap().remove(0)
}

fn debug_id(path: &str) -> String {
    info(path).debug_id.unwrap()
}

fn code_id(path: &str) -> String {
    info(path).code_id.unwrap()
}

/// The Breakpad file's path in a Breakpad store.
fn breakpad_path() -> String {
    format!("till/{}/till.sym", debug_id("linux-4.3.0/till"))
}

pub fn breakpad_bytes() -> Vec<u8> {
    symbol_bytes(&format!("breakpad/{}", breakpad_path()))
}

/// Gives the status and the answer.
pub fn post_symbols(server: &Server, query: &str, bytes: Vec<u8>) -> (u16, Value) {
    let request = server.request(Method::POST, &format!("/api/v1/symbols?{query}"));
    let response = request.body(bytes).send().unwrap();
    (response.status().as_u16(), response.json().unwrap())
}

#[track_caller]
pub fn add(server: &Server, path: &str) -> Value {
    let query = format!("name={}", crash::base_name(path));
    let (status, added) = post_symbols(server, &query, symbol_bytes(path));
    assert_eq!(status, 200, "{added}");
    added
}

fn zip(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in members {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
