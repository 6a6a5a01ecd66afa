//! `POST /submit`, with each crash reporter's own bytes and with the real Crashpad handler.

use std::io::Write;
use std::process::Command;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::{Value, json};

use crate::harness::{Answer, Install, Run, Server, Wire, fixture, fixture_bytes, setting};

const BOUNDARY: &str = "---MultipartBoundary-Zq3vT8kLw0aYc5NxR7uEh2GdJ9mPs4Bf---";
const FORM: &str = "Host: localhost\r\nContent-Type: multipart/form-data; boundary=";

fn dump() -> Vec<u8> {
    fixture_bytes("crashes/linux-4.2.0-null-write.dmp")
}

fn part(headers: &str, bytes: &[u8]) -> Vec<u8> {
    let head = format!("--{BOUNDARY}\r\nContent-Disposition: form-data; {headers}\r\n\r\n");
    [head.as_bytes(), bytes, b"\r\n"].concat()
}

fn text(name: &str, value: &str) -> Vec<u8> {
    part(&format!("name=\"{name}\""), value.as_bytes())
}

fn file(name: &str, file_name: &str, bytes: &[u8]) -> Vec<u8> {
    let kind = "Content-Type: application/octet-stream";
    part(&format!("name=\"{name}\"; filename=\"{file_name}\"\r\n{kind}"), bytes)
}

fn dump_part() -> Vec<u8> {
    file("upload_file_minidump", "5d1f0c52-7b1e-4c83-9a55-0e6f3c1d2b47.dmp", &dump())
}

fn form(parts: &[Vec<u8>]) -> Vec<u8> {
    [parts.concat(), format!("--{BOUNDARY}--\r\n").into_bytes()].concat()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn chunked(bytes: &[u8]) -> Vec<u8> {
    let chunk = |it: &[u8]| [format!("{:08x}\r\n", it.len()).as_bytes(), it, b"\r\n"].concat();
    bytes.chunks(4000).chain([&[][..]]).flat_map(chunk).collect()
}

/// As Breakpad sends: plain, with a length.
fn plain(server: &Server, query: &str, body: &[u8]) -> Answer {
    let length = body.len();
    let head = format!(
        "POST /submit{query} HTTP/1.1\r\n{FORM}{BOUNDARY}\r\nContent-Length: {length}\r\n\r\n"
    );
    Wire::to(server).send(head).send(body).answer()
}

/// As Crashpad sends: compressed, in chunks.
fn compressed(server: &Server, query: &str, gzipped: &[u8]) -> Answer {
    let head = format!(
        "POST /submit{query} HTTP/1.1\r\n{FORM}{BOUNDARY}\r\nUser-Agent: Crashpad/0.8.0\r\n\
         Content-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n"
    );
    Wire::to(server).send(head).send(chunked(gzipped)).answer()
}

/// The crash that an accepted report became.
#[track_caller]
fn crash(server: &Server, answer: &Answer) -> Value {
    assert_eq!(answer.status, 200, "{answer:?}");
    let upload = server.finished(answer.body.trim_start_matches("CrashID=bp-").trim_end());
    server.get(&format!("/api/v1/crashes/{}", upload["crashes"][0].as_str().unwrap()))
}

/// What was recorded of an accepted report, and the bytes of each attachment.
fn record(install: &Install, answer: &Answer) -> (crash::Fields, Vec<(String, Vec<u8>)>) {
    assert_eq!(answer.status, 200, "{answer:?}");
    let id = answer.body.trim_start_matches("CrashID=bp-").trim_end().to_owned().into();
    let upload = tokio::runtime::Runtime::new().unwrap().block_on(async {
        let db = store::Db::sqlite(&install.data().join("stackhasher.db")).await.unwrap();
        records::uploads::get(&db, &id).await.unwrap().unwrap().upload
    });
    assert_eq!(upload.channel, crash::Channel::CallHome);
    let stored =
        |hash: &str| std::fs::read(install.data().join("blobs").join(&hash[..2]).join(hash));
    let attachments = upload.fields.attachments.iter();
    let attachments = attachments.map(|it| (it.name.clone(), stored(it.blob.as_str()).unwrap()));
    (upload.fields.clone(), attachments.collect())
}

#[test]
fn the_real_crashpad_handler_reports_a_crash_that_ends_symbolicated_in_a_bucket() {
    let install = Install::new();
    let build = fixture("symbols/linux-4.2.0");
    let mut serve = install.command("serve");
    let mut server =
        Server::start(serve.arg("--symbols").arg(&build).env("STACKHASHER_LOG", "trace"));
    let submit = install.token("submit", "test");
    server.token = Some(install.token("read", "test"));
    let hook = install.crashpad_hook();

    Command::new(build.join("till"))
        .arg("null-write")
        .current_dir(install.path(""))
        .env_clear()
        .env("LD_PRELOAD", hook)
        .env("CRASHPAD_HANDLER", setting("TEST_CRASHPAD_HANDLER"))
        .env("CRASHPAD_DATABASE", install.path("reports"))
        .env("CRASHPAD_URL", format!("{}/submit?token={submit}", server.url))
        .env("CRASHPAD_ANNOTATIONS", "prod=till,ver=4.2.0")
        .fails();

    let buckets = server.buckets();
    assert_eq!((buckets.len(), &buckets[0]["count"]), (1, &json!(1)));
    let signature = buckets[0]["signature"].as_str().unwrap();
    assert!(signature.contains("shop::Cart::add"), "{signature}");
    assert!(!server.log().contains(&submit));
}

#[test]
fn crashpad_keeps_annotations_and_attachments_on_either_side_of_the_dump() {
    let install = Install::on_defaults();
    let server = install.start();
    let body = form(&[
        text("guid", "install-7"),
        text("list_annotations", "one\ntwo"),
        text("prod", "register"),
        file("a %22b%22.log", "a %22b%22.log", b"before"),
        dump_part(),
        file("zebra.txt", "zebra.txt", b""),
    ]);
    let query = "?token=hush&customer=Acme&product=ignored&version=9.1&guid=install-7";
    let answer = compressed(&server, query, &gzip(&body));
    let (fields, attachments) = record(&install, &answer);
    assert_eq!(fields.name, "5d1f0c52-7b1e-4c83-9a55-0e6f3c1d2b47.dmp");
    assert_eq!(fields.install_id.as_deref(), Some("install-7"));
    assert_eq!(
        attachments,
        [("a \"b\".log".into(), b"before".into()), ("zebra.txt".into(), vec![])]
    );
    assert!(!format!("{fields:?}").contains("hush"));
    let crash = crash(&server, &answer);
    assert_eq!(
        [&crash["product"], &crash["version"], &crash["customer"]],
        ["register", "9.1", "Acme"]
    );
    assert_eq!(crash["annotations"]["list_annotations"], "one\ntwo");
}

#[test]
fn android_sends_chunks_under_http_1_0_without_a_host() {
    let install = Install::new();
    let server = install.start();
    let rest = format!(
        "mit?product=till HTTP/1.0\r\nContent-Encoding: gzip\r\n\
         Content-Type: multipart/form-data; boundary={BOUNDARY}\r\nTransfer-Encoding: chunked\r\n\r\n"
    );
    let body = chunked(&gzip(&form(&[dump_part()])));
    let mut wire = Wire::to(&server).send("POST /sub").send(rest).send(body);
    assert_eq!(crash(&server, &wire.answer())["format"], "minidump");
    wire.ends();
}

#[test]
fn electron_names_the_app_apart_from_itself_and_splits_long_values() {
    let install = Install::new();
    let server = install.start();
    let mut parts = vec![
        text("_productName", "Notes"),
        text("_version", "2.0.1"),
        text("prod", "Electron"),
        text("ver", "31.0.0"),
        dump_part(),
    ];
    parts.extend((1..=11).map(|index| text(&format!("state__{index}"), &format!("{index},"))));
    let answer = compressed(&server, "?product=Electron&version=31.0.0", &gzip(&form(&parts)));
    let crash = crash(&server, &answer);
    assert_eq!([&crash["product"], &crash["version"]], ["Notes", "2.0.1"]);
    assert_eq!(crash["annotations"]["state"], "1,2,3,4,5,6,7,8,9,10,11,");
}

#[test]
fn breakpad_sends_a_windows_path_and_waits_for_leave_to_continue() {
    let install = Install::on_defaults();
    let server = install.start();
    let dump = file("upload_file_minidump", r"C:\Users\Zoë\..\100%\a;b.dmp", &dump());
    let body = form(&[text("prod", &"é".repeat(200)), text("ver", "1\0"), dump]);
    let head = format!(
        "POST /submit HTTP/1.1\r\n{FORM}{BOUNDARY}\r\nContent-Length: {}\r\nExpect: 100-continue\r\n\r\n",
        body.len()
    );
    let mut wire = Wire::to(&server).send(head);
    let mut leave = [0; 25];
    std::io::Read::read_exact(&mut wire.0, &mut leave).unwrap();
    assert_eq!(&leave, b"HTTP/1.1 100 Continue\r\n\r\n");
    let (fields, _) = record(&install, &wire.send(body).answer());
    assert_eq!(fields.name, "a;b.dmp");
    assert_eq!((fields.product.unwrap(), fields.version.unwrap()), ("é".repeat(127), "1".into()));
}

#[test]
fn antennas_clients_send_json_in_a_mixed_body_and_get_a_crash_id() {
    let install = Install::on_defaults();
    let server = install.start();
    let extra = br#"{"ProductName": "Browser", "Version": "128.0", "Uptime": 12}"#;
    let body = form(&[
        part("name=\"extra\"; filename=\"extra.json\"\r\nContent-Type: application/json", extra),
        text("BuildID", "20260301"),
        dump_part(),
        file("memory_report", "memory.json.gz", b"report"),
    ]);
    let head = format!(
        "POST /submit HTTP/1.1\r\nHost: localhost\r\n\
         Content-Type: multipart/mixed; boundary=\"{BOUNDARY}\"\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    let answer = Wire::to(&server).send(head).send(body).answer();
    assert!(answer.body.starts_with("CrashID=bp-") && answer.body.ends_with('\n'), "{answer:?}");
    let (fields, attachments) = record(&install, &answer);
    assert_eq!(
        (fields.product.unwrap(), fields.version.unwrap()),
        ("Browser".into(), "128.0".into())
    );
    assert_eq!([&fields.annotations["Uptime"], &fields.annotations["BuildID"]], ["12", "20260301"]);
    assert_eq!(attachments, [("memory_report".into(), b"report".into())]);
}

#[test]
fn text_that_cannot_be_an_annotation_is_kept_as_an_attachment() {
    let install = Install::on_defaults();
    let server = install.start();
    let (fits, long) = ("x".repeat(64 << 10), "x".repeat((64 << 10) + 1));
    let extra = part("name=\"extra\"\r\nContent-Type: application/json", b"{broken");
    let body = form(&[text("fits", &fits), text("long", &long), extra, dump_part()]);
    let (fields, attachments) = record(&install, &plain(&server, "", &body));
    assert_eq!(fields.annotations, [("fits".into(), fits)].into());
    assert_eq!(attachments, [("long".into(), long.into()), ("extra".into(), b"{broken".into())]);
}

#[test]
fn a_bad_or_oversized_report_is_refused_and_leaves_nothing() {
    let install = Install::on_defaults();
    install.configure("[submit]\nmax_report = '2 MiB'");
    let server = install.start();
    let good = form(&[dump_part()]);
    let huge = form(&[file("upload_file_minidump", "a.dmp", &vec![0; 3 << 20])]);
    let with = |part: Vec<u8>, count| form(&[part.repeat(count), dump_part()]);
    let mut bad_checksum = gzip(&good);
    *bad_checksum.iter_mut().nth_back(5).unwrap() ^= 1;
    let refusals = [
        (plain(&server, "", &form(&[file("log", "log", b"text")])), 400, "no dump"),
        (plain(&server, "", &form(&[file("upload_file_minidump", "a", b"")])), 400, "no dump"),
        (plain(&server, "", &good[..good.len() / 2]), 400, "closing boundary"),
        (plain(&server, "", &with(text(&"n".repeat(1 << 20), ""), 1)), 400, "headers"),
        (compressed(&server, "", &good), 400, "damaged"),
        (compressed(&server, "", &bad_checksum), 400, "damaged"),
        (plain(&server, "", &huge), 413, "2.0 MiB"),
        (compressed(&server, "", &gzip(&huge)), 413, "2.0 MiB"),
        (plain(&server, "", &with(text("a", "b"), 1000)), 413, "1000 parts"),
        (plain(&server, "", &with(file("a", "a", b"b"), 65)), 413, "64 attachments"),
    ];
    for (answer, status, cause) in refusals {
        assert!(answer.status == status && answer.body.contains(cause), "{cause}: {answer:?}");
    }
    assert_eq!(server.get("/api/v1/status")["uploads"], 0);
    assert_eq!(install.stored_files(), 0);
    assert_eq!(plain(&server, "", &with(text("a", "b"), 999)).status, 200);
}

#[test]
fn each_token_has_its_own_rate_limit() {
    let install = Install::on_defaults();
    install.configure("[submit]\nreports_per_minute = 1");
    let server = install.start();
    let [first, second] =
        ["submit"; 2].map(|role| format!("?token={}", install.token(role, "test")));
    let send = |query| plain(&server, query, &form(&[dump_part()]));
    let answers = [send(&first), send(&first), send(&second), send(""), send("?token=wrong")];
    assert_eq!(answers.each_ref().map(|answer| answer.status), [200, 429, 200, 401, 401]);
    assert!(answers[1].head.contains("\r\nretry-after: "), "{answers:?}");
    assert!(server.text("/metrics").contains("submit_refusals_total{status=\"429\"} 1"));
}
