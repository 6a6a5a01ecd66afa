//! `stackhasher extract`: the text stands in for the dump, and gives nothing else away.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Install, Run, fixture, setting, stackhasher};

fn extract(dump: &Path, binary: Option<&Path>) -> String {
    let flags = binary.into_iter().flat_map(|binary| [Path::new("--symbols"), binary]);
    stackhasher().arg("extract").args(flags).arg(dump).succeeds()
}

/// What a dump and its extract must agree on.
fn essence(input: &Path, symbols: &[PathBuf]) -> Value {
    let mut analyze = stackhasher();
    analyze.args(["analyze", "--json"]);
    analyze.args(symbols.iter().flat_map(|source| [Path::new("--symbols"), source]));
    let mut crash: Value = serde_json::from_str(&analyze.arg(input).succeeds()).unwrap();
    for frame in crash["frames"].as_array_mut().unwrap() {
        frame.as_object_mut().unwrap().retain(|key, _| key != "arguments" && key != "locals");
    }
    let threads = crash["threads"].as_array().unwrap().len();
    json!([crash["reason"], crash["os"], crash["frames"], threads, crash["bucket"]])
}

/// `extract` unwinds with this machine's C library if that is the build in the dump.
fn installed_libc() -> PathBuf {
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    maps.split_whitespace().find(|word| word.ends_with("/libc.so.6")).unwrap().into()
}

/// The extract as it may come back.
fn mailed(text: &str) -> [Vec<u8>; 3] {
    let quoted: String = text.lines().map(|line| format!("> > {line}\r\n")).collect();
    let quoted = format!("See below.\r\n\r\nOn Monday, Zoë wrote:\r\n{quoted}\r\nRegards\r\n");
    let wide = "\u{feff}".encode_utf16().chain(quoted.encode_utf16()).flat_map(u16::to_le_bytes);
    let encoded = quoted.replace('=', "=3D").replace('ë', "=C3=AB").replace("0x", "0=\r\nx");
    let mail = format!(
        "From: zoe@example.com\r\nSubject: Re: crash\r\nMIME-Version: 1.0\r\n\
         Content-Type: text/plain; charset=utf-8\r\n\
         Content-Transfer-Encoding: quoted-printable\r\n\r\n{encoded}"
    );
    [text.into(), wide.collect(), mail.into()]
}

#[test]
fn an_extract_gives_the_stack_and_bucket_of_its_dump_however_it_is_mailed() {
    let folder = tempfile::tempdir().unwrap();
    // The customer has the program, but not its debug information.
    let cases = [
        ("linux-4.2.0", "null-write.core.zst", "till"),
        ("linux-4.2.0", "handled.core.zst", "till"),
        ("linux-4.2.0", "overflow.core.zst", "till"),
        ("linux-4.2.0", "abort.dmp", "till"),
        ("windows-4.2.0", "bad-read.dmp", "till.exe"),
    ];
    for (build, bug, binary) in cases {
        let dump = fixture(&format!("crashes/{build}-{bug}"));
        let text = extract(&dump, Some(&fixture(&format!("symbols/{build}/{binary}"))));
        assert!(text.len() < 16 << 10, "{text}");
        let symbols = [fixture(&format!("symbols/{build}")), installed_libc()];
        let expected = essence(&dump, &symbols);
        for bytes in mailed(&text) {
            fs::write(folder.path().join("mail"), bytes).unwrap();
            assert_eq!(essence(&folder.path().join("mail"), &symbols), expected, "{text}");
        }
    }
}

#[test]
fn the_extract_of_an_assertion_lacks_its_words_and_joins_the_dumps_bucket() {
    let (folder, symbols) = (tempfile::tempdir().unwrap(), fixture("symbols/linux-4.2.0"));
    let (dump, mail) = (fixture("crashes/linux-4.2.0-assert.dmp"), folder.path().join("mail"));
    fs::write(&mail, extract(&dump, Some(&symbols.join("till")))).unwrap();
    for inputs in [[&dump, &mail], [&mail, &dump]] {
        let mut analyze = stackhasher();
        analyze.args(["analyze", "--json", "--symbols"]).arg(&symbols).args(inputs);
        let bucket = |line| serde_json::from_str::<Value>(line).unwrap()["bucket"]["id"].take();
        let lines = analyze.succeeds();
        let buckets = Vec::from_iter(lines.lines().map(bucket));
        assert_eq!(buckets[0], buckets[1]);
    }
}

#[test]
fn an_extract_uses_the_installed_binaries_and_holds_no_environment_or_command_line() {
    let (install, secret) = (Install::on_defaults(), "hunter2");
    let (hook, till) = (install.crashpad_hook(), fixture("symbols/linux-4.2.0/till"));
    let till_in_folder = |command: &mut Command| {
        command.arg(&till).args(["null-write", secret]).env("PASSWORD", secret);
        command.current_dir(install.path("")).output().unwrap();
    };
    let mut reporter = Command::new("env");
    reporter.arg(format!("LD_PRELOAD={}", hook.display()));
    reporter.env("CRASHPAD_HANDLER", setting("TEST_CRASHPAD_HANDLER"));
    till_in_folder(reporter.env("CRASHPAD_DATABASE", "reports"));
    till_in_folder(Command::new("gdb").args([
        "-batch",
        "-nx",
        "-ex",
        "run",
        "-ex",
        "gcore dumped",
        "--args",
    ]));

    let reports =
        fs::read_dir(install.path("reports/pending")).unwrap().map(|it| it.unwrap().path());
    let minidump = reports.into_iter().find(|path| path.extension().unwrap() == "dmp").unwrap();
    let server =
        install.start_with(&["--symbols", fixture("symbols/linux-4.2.0").to_str().unwrap()]);
    for dump in [minidump, install.path("dumped")] {
        let bytes = fs::read(&dump).unwrap();
        assert!(String::from_utf8_lossy(&bytes).contains(secret));
        let text = extract(&dump, None);
        assert!(!text.contains(secret) && !text.contains("null-write"), "{text}");
        let [whole, part] = [bytes, text.into()].map(|bytes| server.crash_of("", bytes));
        assert_eq!(part["frames"][0]["function"], "shop::Cart::add");
        assert_eq!(part["bucket"], whole["bucket"]);
    }
}

#[test]
fn a_file_that_is_no_dump_is_named() {
    let error = stackhasher().arg("extract").arg(fixture("crashes/java-billing.log")).fails();
    assert!(error.contains("java-billing.log: no minidump or core"), "{error}");
}

#[test]
fn an_extract_of_format_1_reads_whole_and_a_newer_one_is_refused() {
    let old = fixture("upgrade/extract-v1.txt");
    let dump = fixture("crashes/linux-4.2.0-null-write.dmp");
    let symbols = [fixture("symbols/linux-4.2.0")];
    assert_eq!(essence(&old, &symbols), essence(&dump, &symbols));

    let newer = tempfile::NamedTempFile::new().unwrap();
    fs::write(&newer, fs::read_to_string(old).unwrap().replace("extract: 1;", "extract: 99;"))
        .unwrap();
    let refusal = stackhasher().arg("analyze").arg(newer.path()).fails();
    assert!(refusal.contains("99") && refusal.contains("upgrade"), "{refusal}");
}
