//! The `analyze` command's contract: order, streams and exit statuses.

mod joins;

use serde_json::Value;

use crate::harness::{Run, fixture, java_log, stackhasher};

#[test]
fn prints_in_name_order_and_names_what_it_cannot_read() {
    let folder = tempfile::tempdir().unwrap();
    let names: Vec<_> = (0..300).map(|number| format!("{number:03}.log")).collect();
    for (serial, name) in names.iter().enumerate() {
        std::fs::write(folder.path().join(name), java_log("stock", serial)).unwrap();
    }
    std::fs::write(folder.path().join("100.txt"), "all is well\n").unwrap();
    let run = |paths: &[&str]| {
        let mut analyze = stackhasher();
        let output =
            analyze.current_dir(&folder).args(["analyze", "--json"]).args(paths).output().unwrap();
        let crashes = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
        let sources =
            crashes.map(|crash| crash.unwrap()["source"].as_str().unwrap().replace("./", ""));
        assert_eq!(sources.collect::<Vec<_>>(), names);
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    };
    assert_eq!(run(&["."]), (Some(0), "./100.txt: no crash found\n".to_owned()));

    std::fs::write(folder.path().join("200.dmp"), "MDMP").unwrap();
    let (status, messages) = run(&["absent.log", "."]);
    assert_eq!(status, Some(1));
    assert!(
        messages.contains("absent.log: No such file") && messages.contains("200.dmp: "),
        "{messages}"
    );
}

#[test]
fn an_empty_file_or_a_binary_is_a_failure_only_where_it_is_named() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("app.log"), "").unwrap();
    std::fs::copy(fixture("symbols/linux-4.2.0/till"), folder.path().join("till")).unwrap();
    let notes = stackhasher().arg("analyze").arg(folder.path()).output().unwrap();
    assert!(notes.status.success(), "{notes:?}");
    for (name, cause) in [("app.log", "the file is empty"), ("till", "give it as symbols")] {
        assert!(String::from_utf8_lossy(&notes.stderr).contains(cause), "{notes:?}");
        assert!(stackhasher().arg("analyze").arg(folder.path().join(name)).fails().contains(cause));
    }
}

#[test]
fn a_mistake_in_the_command_exits_with_2() {
    for arguments in [&["analyze"][..], &["analyze", "--module", "till", "a.txt"], &["analyse"]] {
        assert_eq!(stackhasher().args(arguments).output().unwrap().status.code(), Some(2));
    }
}

#[test]
fn reads_standard_input_and_prints_for_people() {
    let dump = std::fs::File::open(fixture("crashes/windows-4.2.0-null-write.dmp")).unwrap();
    let mut analyze = stackhasher();
    let text =
        analyze.args(["analyze", "-", "--symbols"]).arg(fixture("symbols")).stdin(dump).succeeds();
    assert!(
        text.contains("till.exe!shop::Cart::add") && text.contains("component: shop"),
        "{text}"
    );
}

#[test]
fn prints_shell_completions() {
    assert!(stackhasher().args(["completions", "bash"]).succeeds().contains("--symbols"));
}
