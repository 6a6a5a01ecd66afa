//! Today's help, OpenAPI document and `analyze --json` add to the last release's, and nothing else.

use serde_json::{Value, json};

use crate::harness::{Install, Run, fixture, fixture_bytes, stackhasher};

/// Each command of a snapshot, with what it printed then and what it prints now.
fn replay(snapshot: &str) -> Vec<(String, String, String)> {
    let text = format!("\n{}", String::from_utf8(fixture_bytes(snapshot)).unwrap());
    let run = |section: &str| {
        let (words, then) = section.split_once('\n').unwrap();
        let mut command = stackhasher();
        command.env_clear().current_dir(fixture("")).args(words.split(' '));
        (words.to_owned(), then.to_owned(), command.succeeds())
    };
    let replayed: Vec<_> = text.split("\n$ stackhasher ").skip(1).map(run).collect();
    assert!(!replayed.is_empty(), "{snapshot} has no commands");
    replayed
}

/// A new flag can move the columns, so only the words of a line count.
fn lost_lines<'a>(then: &'a str, now: &str) -> Vec<&'a str> {
    let words = |text: &str| String::from_iter(text.split_whitespace().flat_map(|it| [" ", it]));
    let now = words(now);
    then.lines().filter(|line| !now.contains(&words(line))).collect()
}

#[derive(Clone, Copy)]
enum Lists {
    Ordered,
    Unordered,
}

/// Says what `then` has and `now` lacks.
fn losses(path: &str, then: &Value, now: Option<&Value>, lists: Lists) -> Vec<String> {
    match (then, now) {
        (Value::Object(then), Some(Value::Object(now))) => {
            let lost = |(key, old)| losses(&format!("{path}/{key}"), old, now.get(key), lists);
            then.iter().flat_map(lost).collect()
        }
        (Value::Array(then), Some(Value::Array(now))) => {
            let lost = |(place, old): (usize, &Value)| {
                let lost_in = |new| losses(&format!("{path}/{place}"), old, new, lists);
                match lists {
                    Lists::Unordered if now.iter().any(|it| lost_in(Some(it)).is_empty()) => vec![],
                    _ => lost_in(now.get(place)),
                }
            };
            then.iter().enumerate().flat_map(lost).collect()
        }
        // What was unknown may have become known.
        (Value::Null, Some(_)) => Vec::new(),
        (_, Some(now)) if now == then => Vec::new(),
        (_, Some(now)) => vec![format!("{path} was {then}, and is {now}")],
        (_, None) => vec![format!("{path} is gone")],
    }
}

#[track_caller]
fn assert_none(losses: Vec<String>) {
    assert!(losses.is_empty(), "the last release had these:\n{}", losses.join("\n"));
}

#[test]
fn help_keeps_every_command_flag_and_line() {
    let mut lost = Vec::new();
    for (command, then, now) in replay("interface/help.txt") {
        lost.extend(lost_lines(&then, &now).iter().map(|line| format!("{command}: {line}")));
    }
    assert_none(lost);
}

#[test]
fn the_openapi_document_keeps_every_key_and_value() {
    let then = serde_json::from_slice(&fixture_bytes("interface/openapi.json")).unwrap();
    let install = Install::on_defaults();
    let now = install.start().get("/api/v1/openapi.json");
    assert_none(losses("", &then, Some(&now), Lists::Unordered));
}

#[test]
fn analyze_keeps_every_key_and_value() {
    let crashes = |text: &str| -> Value {
        text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect()
    };
    let lost = |(command, then, now): (String, String, String)| {
        assert_eq!(now.lines().count(), then.lines().count(), "the crashes of {command}");
        losses(&format!("{command}: "), &crashes(&then), Some(&crashes(&now)), Lists::Ordered)
    };
    assert_none(replay("interface/analyze.txt").into_iter().flat_map(lost).collect());
}

#[test]
fn the_comparisons_let_additions_pass_and_nothing_else() {
    let help = "  --data <DIR>  The folder\n\n  --yes         Confirm";
    let wider = "  --data <DIR>\n      The folder, or none\n  --repair  Mend\n  --yes  Confirm";
    assert_eq!(lost_lines(help, wider), [""; 0]);
    assert_eq!(lost_lines(help, &wider.replace("--yes", "--sure")), ["  --yes         Confirm"]);

    let then = json!({"a": null, "b": [{"c": 1}, {"c": 2}]});
    let count = |now: Value| {
        [Lists::Ordered, Lists::Unordered].map(|lists| losses("", &then, Some(&now), lists).len())
    };
    assert_eq!(count(json!({"a": null, "b": [{"c": 1, "d": 0}, {"c": 2}, 3], "e": 0})), [0, 0]);
    assert_eq!(count(json!({"a": null, "b": [{"c": 2}, {"c": 1}]})), [2, 0]);
    assert_eq!(count(json!({"a": 0, "b": [{"c": null}, {"c": "2"}]})), [2, 2]);
    assert_eq!(count(json!({"b": [{"c": 1}]})), [2, 2]);
}
