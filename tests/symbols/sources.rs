//! Each kind of `--symbols` source, against a server on loopback.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use super::file_server::{FileServer, Health};
use super::*;
use crate::harness::{Install, Run, S3Bucket, eventually, stackhasher};

fn analyze(source: &str, dump: &str) -> Value {
    let mut command = stackhasher();
    command.args(["analyze", "--json", "--symbols", source]).arg(fixture("crashes").join(dump));
    serde_json::from_str(&command.succeeds()).unwrap()
}

/// Both `analyze` and a server get the dump's symbols from the source.
#[track_caller]
fn check(source: &str, dump: &str) {
    let install = Install::new();
    let served = crash_of(&install.start_with(&["--symbols", source]), dump);
    for crash in [analyze(source, dump), served] {
        assert_eq!(top_function(&crash), Some(TOP_FUNCTION), "{}", crash["notes"]);
        assert!(!crash["missing_symbols"].to_string().contains("till"));
        assert!(!crash["notes"].to_string().contains("unavailable"), "{}", crash["notes"]);
    }
}

fn wait_until_repaired(server: &Server, crash: &Value) {
    let is_named = || (top_function(&latest(server, crash)) == Some(TOP_FUNCTION)).then_some(());
    eventually("the crash is repaired", is_named);
}

#[test]
fn a_breakpad_server_with_compressed_files() {
    let source = FileServer::start();
    source.put(&breakpad_path(), gzip(&breakpad_bytes()));
    check(&source.url, CLANG_DUMP);
}

#[test]
fn a_microsoft_server_with_a_cabinet() {
    let (source, folder) = (FileServer::start(), tempfile::tempdir().unwrap());
    let (exe, pdb) = ("windows-4.2.0/till.exe", "windows-4.2.0/till.pdb");
    let cabinet = folder.path().join("till.pd_");
    Command::new("gcab").arg("-czn").arg(&cabinet).arg(fixture("symbols").join(pdb)).succeeds();
    source.put(&format!("till.exe/{}/till.exe", code_id(exe)), symbol_bytes(exe));
    source.put(&format!("till.pdb/{}/till.pd_", debug_id(pdb)), std::fs::read(cabinet).unwrap());
    check(&source.url, WINDOWS_DUMP);
}

struct Debuginfod(Child);

impl Drop for Debuginfod {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[test]
fn a_real_debuginfod() {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut command = Command::new("debuginfod");
    command.args(["-F", "-d", ":memory:", "-p", &address.port().to_string()]);
    command.arg(fixture("symbols/linux-4.2.0")).env_remove("DEBUGINFOD_URLS");
    let _server = Debuginfod(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
    eventually("debuginfod listens", || TcpStream::connect(address).ok());
    for part in ["debuginfo", "executable"] {
        let url = format!("http://{address}/buildid/{}/{part}", code_id("linux-4.2.0/till"));
        let is_served =
            || Command::new("curl").args(["-fs", &url]).output().unwrap().status.success();
        eventually("debuginfod has scanned", || is_served().then_some(()));
    }
    check(&format!("http://{address}"), GCC_DUMP);
}

#[test]
fn an_s3_bucket_in_several_layouts() {
    let bucket = S3Bucket::new();
    bucket.put(&format!("symbols/{}", breakpad_path()), breakpad_bytes());
    for file in ["till.exe", "till.pdb"] {
        bucket.put(&format!("symbols/{file}"), symbol_bytes(&format!("windows-4.2.0/{file}")));
    }
    check(&bucket.url("symbols"), CLANG_DUMP);
    check(&bucket.url("symbols"), WINDOWS_DUMP);
}

#[test]
fn a_file_of_another_build_is_not_used() {
    let source = FileServer::start();
    source.put(&format!("till/{}/till.sym", debug_id("linux-4.2.0/till")), breakpad_bytes());
    source.put(&format!("buildid/{}/debuginfo", code_id("linux-4.2.0/till")), b"<html>".to_vec());
    assert_eq!(top_function(&analyze(&source.url, GCC_DUMP)), None);
}

#[test]
fn many_crashes_ask_once_for_each_file_whether_it_is_there_or_not() {
    let (source, install) = (FileServer::start(), Install::new());
    source.put(&breakpad_path(), breakpad_bytes());
    let server = install.start_with(&["--symbols", &source.url]);
    for bug in ["null-write", "bad-read", "assert", "overflow"] {
        server.upload("name=a.dmp", fixture_bytes(&format!("crashes/linux-4.3.0-{bug}.dmp")));
    }
    assert_eq!(server.settled()["crashes"], 4);
    let requests = source.requests();
    assert!(requests.contains(&breakpad_path()) && requests.iter().any(|it| it.contains("libc")));
    assert_eq!(std::collections::HashSet::<&String>::from_iter(&requests).len(), requests.len());
}

#[test]
fn a_source_that_is_down_is_no_miss_and_repairs_when_it_is_back() {
    for health in [Health::Failing, Health::Silent] {
        let (source, install) = (FileServer::start(), Install::new());
        source.put(&breakpad_path(), breakpad_bytes());
        source.set(health);
        install.configure("[sources]\ntimeout_seconds = 1\nmiss_seconds = 86400");
        let server = install.start_with(&["--symbols", &source.url.replace("//", "//me:secret@")]);
        let crash = crash_of(&server, CLANG_DUMP);
        assert!(
            crash["notes"].to_string().contains("Symbols for till were unavailable"),
            "{crash}"
        );
        source.set(Health::Up);
        wait_until_repaired(&server, &crash);
        assert!(!format!("{crash}{}", server.log()).contains("secret"));
    }
}

#[test]
fn a_miss_expires() {
    let (source, install) = (FileServer::start(), Install::new());
    install.configure("[sources]\nmiss_seconds = 1");
    let server = install.start_with(&["--symbols", &format!("{}#breakpad", source.url)]);
    let crash = crash_of(&server, CLANG_DUMP);
    assert_eq!(top_function(&crash), None);
    source.put(&breakpad_path(), breakpad_bytes());
    wait_until_repaired(&server, &crash);
    assert!(source.requests().iter().all(|path| path.ends_with(".sym")));
}

#[test]
fn a_download_stops_at_its_limit() {
    let (source, install) = (FileServer::start(), Install::new());
    source.put(&breakpad_path(), breakpad_bytes());
    install.configure(&format!("[sources]\nmax_download = {}", breakpad_bytes().len() - 1));
    let crash = crash_of(&install.start_with(&["--symbols", &source.url]), CLANG_DUMP);
    assert_eq!(top_function(&crash), None);
    assert!(crash["notes"].to_string().contains("max_download"), "{}", crash["notes"]);
}
