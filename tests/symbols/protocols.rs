//! Other tools' protocols, byte for byte, against a web-only process that demands tokens.

use std::process::Command;

use reqwest::blocking::RequestBuilder;
use serde_json::json;

use super::*;
use crate::harness::{Install, Run};

const BOUNDARY: &str = "---------------------------0123456789ABCDEF";

/// The server's own token may do everything.
fn start(install: &Install) -> Server {
    let mut server = install.start_with(&["--roles", "web"]);
    server.token = Some(install.token("admin", "test"));
    server
}

/// A request with no token but what its URL holds.
fn bare(server: &mut Server, method: Method, path: &str) -> RequestBuilder {
    let token = server.token.take();
    let request = server.request(method, path);
    server.token = token;
    request
}

fn answer(request: RequestBuilder) -> (u16, String) {
    let response = request.send().unwrap();
    (response.status().as_u16(), String::from_utf8_lossy(&response.bytes().unwrap()).into_owned())
}

fn with_form(
    request: RequestBuilder,
    texts: &[(&str, &str)],
    field: &str,
    file: &[u8],
) -> RequestBuilder {
    let start = format!("--{BOUNDARY}\r\nContent-Disposition: form-data; name=");
    let texts = texts.iter().map(|(name, value)| format!("{start}\"{name}\"\r\n\r\n{value}\r\n"));
    let head = texts.collect::<String>()
        + &format!("{start}\"{field}\"; filename=\"C:\\out\\{field}\"\r\n")
        + "Content-Type: application/octet-stream\r\n\r\n";
    let body = [head.as_bytes(), file, format!("\r\n--{BOUNDARY}--\r\n").as_bytes()].concat();
    request.header("content-type", format!("multipart/form-data; boundary={BOUNDARY}")).body(body)
}

fn stored(server: &Server) -> Vec<Value> {
    server.get("/api/v1/symbols")["items"].as_array().unwrap().clone()
}

#[test]
fn sym_upload_v1() {
    let install = Install::new();
    let mut server = start(&install);
    let id = debug_id("linux-4.3.0/till");
    let texts = [
        ("code_file", "till"),
        ("cpu", "x86_64"),
        ("debug_file", "till"),
        ("debug_identifier", &id),
        ("os", "Linux"),
        ("version", "4.3.0"),
    ];
    for (role, status) in [("submit", 403), ("read", 403), ("triage", 200)] {
        let path = format!("/api/v1/symbols?token={}", install.token(role, "test"));
        let request = bare(&mut server, Method::POST, &path);
        assert_eq!(answer(with_form(request, &texts, "symbol_file", &breakpad_bytes())).0, status);
    }
    let files = stored(&server);
    assert_eq!([&files[0]["debug_id"], &files[0]["version"]], [&id, "4.3.0"]);
}

#[test]
fn sym_upload_v2_from_linux_and_from_windows() {
    let install = Install::new();
    let mut server = start(&install);
    let (id, key) = (debug_id("linux-4.3.0/till"), install.token("triage", "test"));
    let check = format!("/v1/symbols/till/{id}:checkStatus?key={key}");
    assert_eq!(answer(bare(&mut server, Method::GET, &check)).1, r#"{"status": "MISSING"}"#);
    assert_eq!(answer(bare(&mut server, Method::POST, "/v1/uploads:create")).0, 401);
    let guess = bare(&mut server, Method::PUT, "/v1/uploads:put?ticket=guess");
    assert_eq!(answer(guess.body("MODULE")).0, 404);

    let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    zlib.write_all(&breakpad_bytes()).unwrap();
    for (encoding, file, result) in [
        ("identity", breakpad_bytes(), "OK"),
        ("deflate", zlib.finish().unwrap(), "DUPLICATE_DATA"),
    ] {
        let (_, created) =
            answer(bare(&mut server, Method::POST, &format!("/v1/uploads:create?key={key}")));
        let value = |name: &str| {
            let (_, rest) = created.split_once(&format!("\"{name}\": \"")).unwrap();
            rest.split_once('"').unwrap().0
        };
        let path = value("uploadUrl").strip_prefix(&server.url).unwrap();
        let chunked = reqwest::blocking::Body::new(std::io::Cursor::new(file));
        let put = bare(&mut server, Method::PUT, path).header("content-encoding", encoding);
        assert_eq!(answer(put.body(chunked)).0, 200);

        let path = format!("/v1/uploads/{}:complete?key={key}", value("uploadKey"));
        let complete =
            bare(&mut server, Method::POST, &path).header("content-type", "application/son");
        let body = format!(
            r#"{{ symbol_id: {{debug_file: "till", debug_id: "{id}" }}, symbol_upload_type: "BREAKPAD" }}"#
        );
        assert_eq!(answer(complete.body(body)), (200, format!(r#"{{"result": "{result}"}}"#)));
    }
    assert_eq!(answer(bare(&mut server, Method::GET, &check)).1, r#"{"status": "FOUND"}"#);
    assert_eq!(Vec::from_iter(stored(&server).iter().map(|it| &it["name"])), ["till"]);
    assert!(!server.log().contains(&key));
}

#[test]
fn teckens_zip_upload() {
    let install = Install::new();
    let mut server = start(&install);
    let list = breakpad_path().into_bytes();
    let archive = zip(&[(&breakpad_path(), breakpad_bytes()), ("till-symbols.txt", list)]);
    let mut send = |token: &str, file: &[u8]| {
        let request = bare(&mut server, Method::POST, "/upload/").header("Auth-Token", token);
        answer(with_form(request, &[("try", "1")], "symbols.zip", file))
    };
    let triage = install.token("triage", "test");
    assert_eq!(send(&install.token("read", "test"), &archive).0, 403);
    assert_eq!(send(&triage, b"no zip").0, 400);
    let (status, body) = send(&triage, &archive);
    assert!(status == 201 && body.starts_with(r#"{"upload":"#), "{body}");
    assert_eq!(stored(&server)[0]["name"], "till.sym");
}

#[test]
fn files_are_served_in_each_layout_whatever_the_case() {
    let install = Install::new();
    let mut server = start(&install);
    let (exe, pdb) = ("windows-4.2.0/till.exe", "windows-4.2.0/till.pdb");
    let (binary, debug) = ("linux-4.2.0/till", "linux-4.2.0/till.debug");
    for path in [exe, pdb, binary, debug] {
        add(&server, path);
    }
    post_symbols(&server, "name=till.sym", breakpad_bytes());
    let (build_id, read) = (code_id(binary), install.token("read", "test"));
    for (path, expected) in [
        (format!("till.exe/{}/till.exe", code_id(exe)), Some(symbol_bytes(exe))),
        (format!("TILL.PDB/{}/Till.pdb", debug_id(pdb).to_lowercase()), Some(symbol_bytes(pdb))),
        (format!("till.pdb/{}/till.pd_", debug_id(pdb)), None),
        (format!("till.pdb/{}/file.ptr", debug_id(pdb)), None),
        (breakpad_path(), Some(breakpad_bytes())),
        (format!("buildid/{build_id}/executable"), Some(symbol_bytes(binary))),
        (format!("buildid/{build_id}/debuginfo"), Some(symbol_bytes(debug))),
        (format!("_.debug/elf-buildid-sym-{build_id}/_.debug"), Some(symbol_bytes(debug))),
        ("buildid/0123456789abcdef/debuginfo".to_owned(), None),
        ("index2.txt".to_owned(), None),
    ] {
        assert_eq!(answer(bare(&mut server, Method::GET, &format!("/symbols/{path}"))).0, 401);
        let response = bare(&mut server, Method::GET, &format!("/symbols/token/{read}/{path}"))
            .send()
            .unwrap();
        assert_eq!(response.status(), if expected.is_some() { 200 } else { 404 }, "{path}");
        assert!(expected.is_none_or(|bytes| response.bytes().unwrap() == bytes), "{path}");
    }
    assert!(!server.log().contains(&read));
}

#[test]
fn a_build_without_a_breakpad_file_is_served_as_one() {
    let install = Install::new();
    let server = start(&install);
    let (exe, pdb) = ("windows-4.2.0/till.exe", "windows-4.2.0/till.pdb");
    for path in [exe, pdb, "linux-4.2.0/till", "linux-4.2.0/till.debug"] {
        add(&server, path);
    }
    let by_code_id = format!("/symbols/till.exe/{}/till.sym", code_id(exe));
    let redirection = server.request(Method::GET, &by_code_id).send().unwrap();
    let windows = format!("till.pdb/{}/till.sym", debug_id(pdb));
    assert_eq!(redirection.headers()["location"], format!("../../{windows}"));

    let linux = format!("till/{}/till.sym", debug_id("linux-4.2.0/till"));
    let reader_install = Install::new();
    let reader = reader_install.start();
    for (path, dump) in [(windows, WINDOWS_DUMP), (linux, GCC_DUMP)] {
        let text = server.text(&format!("/symbols/{path}"));
        assert!(text.contains("\nSTACK CFI INIT "), "{text}");
        post_symbols(&reader, "name=till.sym", text.into_bytes());
        let frames = crash_of(&reader, dump)["frames"].clone();
        assert_eq!(frames[0]["function"], "shop::Till::scan", "{frames}");
        assert!(frames[0]["file"].as_str().unwrap().ends_with("shop.cpp"), "{frames}");
        assert_eq!(frames[1]["trust"], "cfi");
    }
}

#[test]
fn gdb_and_debuginfod_find_fetch_from_the_server() {
    let install = Install::new();
    let server = start(&install);
    add(&server, "linux-4.2.0/till.debug");
    let url = format!("{}/symbols/token/{}", server.url, install.token("read", "test"));
    let client = |program: &str| {
        let mut command = Command::new(program);
        command.env("DEBUGINFOD_URLS", &url).env("DEBUGINFOD_CACHE_PATH", install.path(program));
        command
    };
    let path =
        client("debuginfod-find").args(["debuginfo", &code_id("linux-4.2.0/till")]).succeeds();
    assert!(std::fs::read(path.trim()).unwrap() == symbol_bytes("linux-4.2.0/till.debug"));

    // Away from its debug file, which gdb would find beside it.
    std::fs::write(install.path("till"), symbol_bytes("linux-4.2.0/till")).unwrap();
    let flags =
        ["-nx", "-batch", "-iex", "set debuginfod enabled on", "-ex", "info line shop::Till::scan"];
    let said = client("gdb").args(flags).arg(install.path("till")).succeeds();
    assert!(said.contains("shop.cpp"), "{said}");
}

#[test]
fn symbolicate_v5() {
    let install = Install::new();
    let mut server = start(&install);
    let sym = "MODULE windows x86_64 0123456789ABCDEF0123456789ABCDEF1 app.pdb\n\
        INFO CODE_ID 5F0000004000 app.exe\nFILE 0 run.cc\nFILE 1 step.h\nINLINE_ORIGIN 0 step()\n\
        FUNC 1220 40 0 run()\nINLINE 0 7 0 0 1230 10\n1220 10 6 0\n1230 10 3 1\n1240 20 8 0\n";
    post_symbols(&server, "name=app.sym", sym.into());
    let id = "0123456789ABCDEF0123456789ABCDEF1";
    let other = id.replace('0', "9");
    let job = json!({
        "memoryMap": [["app.pdb", id], ["gone.pdb", other], ["unused.pdb", other]],
        "stacks": [[[0, 0x1234], [-1, 99], [1, 16]]],
    });
    let expected = json!({"results": [{
        "stacks": [[
            {"frame": 0, "module": "app.exe", "module_offset": "0x1234", "function": "run",
             "function_offset": "0x14", "file": "run.cc", "line": 7,
             "inlines": [{"function": "step", "file": "step.h", "line": 3}]},
            {"frame": 1, "module": "<unknown>", "module_offset": "0x63"},
            {"frame": 2, "module": "gone.pdb", "module_offset": "0x10"},
        ]],
        "found_modules": {
            format!("app.pdb/{id}"): true,
            format!("gone.pdb/{other}"): false,
            format!("unused.pdb/{other}"): null,
        },
    }]});
    for request in [json!({"jobs": [job]}), job.clone()] {
        assert_eq!(server.send(Method::POST, "/symbolicate/v5", &request), expected);
    }
    for bad in [json!({"jobs": vec![&job; 11]}), json!({"stacks": [[[0, 1]]]}), json!({}), json!(7)]
    {
        assert_eq!(
            answer(server.request(Method::POST, "/symbolicate/v5").json(&bad)).0,
            400,
            "{bad}"
        );
    }
    assert_eq!(answer(bare(&mut server, Method::POST, "/symbolicate/v5").json(&job)).0, 401);
}
