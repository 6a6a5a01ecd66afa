//! The device, the system and the way of the end, from Apple's reports.

use crash::{Address, Crash};
use serde_json::Value;

use super::{keep, keep_labelled, labelled, registers, tidy};
use crate::line::Line;

const LABELS: &[(&str, &str)] = &[
    ("Hardware Model:", "Hardware"),
    ("Model:", "Hardware"),
    ("OS Version:", "OS version"),
    ("Identifier:", "Bundle id"),
    ("Code Type:", "Code type"),
    ("Role:", "Role"),
    ("Parent Process:", "Parent process"),
    ("Launch Time:", "Launch time"),
    ("Time Awake Since Boot:", "System uptime"),
    ("Exception Codes:", "Exception codes"),
    ("Exception Subtype:", "Exception subtype"),
    ("Exception Note:", "Exception note"),
    ("Termination Signal:", "Termination signal"),
    ("Termination Reason:", "Termination reason"),
    ("Termination Description:", "Termination description"),
    ("Terminating Process:", "Terminating process"),
    ("VM Region Info:", "Memory region"),
];

pub fn apple(crash: &mut Crash, lines: &[Line]) {
    keep_labelled(crash, lines, LABELS);
    crash.command = labelled(lines, "Path:").and_then(tidy);
    let state = lines.iter().position(|line| {
        line.text.contains(" crashed with ") && line.text.contains("Thread State")
    });
    crash.registers = registers::first(&lines[state.unwrap_or(lines.len())..]);
}

/// `field` gives the report's value for a key, and `state` is the crashed thread's.
pub fn ips(crash: &mut Crash, field: impl Fn(&str) -> Option<Value>, state: &Value) {
    let field = |key| field(key).unwrap_or_default();
    let (exception, end, system) = (field("exception"), field("termination"), field("osVersion"));
    let code = end["code"]
        .as_u64()
        .map(|code| format!("Namespace {}, Code {code:#x}", text(&end["namespace"])));
    for (key, value) in [
        ("Hardware", text(&field("modelCode"))),
        ("OS version", text(&field("os_version"))),
        ("OS version", format!("{} {}", text(&system["train"]), text(&system["build"]))),
        ("Bundle id", text(&field("CFBundleIdentifier"))),
        ("Bundle id", text(&field("bundleID"))),
        ("Code type", text(&field("cpuType"))),
        ("Role", text(&field("procRole"))),
        ("Parent process", text(&field("parentProc"))),
        ("Launch time", text(&field("procLaunch"))),
        (
            "System uptime",
            field("uptime").as_u64().map(|it| format!("{it} seconds")).unwrap_or_default(),
        ),
        ("Exception codes", text(&exception["codes"])),
        ("Exception subtype", text(&exception["subtype"])),
        (
            "Exception note",
            if field("isSimulated") == true { "SIMULATED".into() } else { String::new() },
        ),
        ("Termination reason", format!("{} {}", code.unwrap_or_default(), text(&end["indicator"]))),
        ("Termination description", format!("{} {}", text(&end["reasons"]), text(&end["details"]))),
        ("Terminating process", text(&end["byProc"])),
        ("Memory region", text(&field("vmRegionInfo")).lines().next().unwrap_or_default().into()),
    ] {
        keep(crash, key, &value);
    }
    crash.command = tidy(&text(&field("procPath")));
    crash.exception = tidy(&text(&field("exceptionReason")["name"]));
    let named = state.as_object().into_iter().flatten().map(|(name, it)| (name.clone(), it));
    let numbered = state["x"]
        .as_array()
        .into_iter()
        .flatten()
        .enumerate()
        .map(|(n, it)| (format!("x{n}"), it));
    let known = named.chain(numbered).filter(|(name, _)| registers::is_name(name));
    crash.registers =
        known.filter_map(|(name, it)| Some((name, Address(it["value"].as_u64()?)))).collect();
}

fn text(value: &Value) -> String {
    match value {
        Value::Array(parts) => Vec::from_iter(parts.iter().filter_map(Value::as_str)).join(" "),
        _ => value.as_str().unwrap_or_default().into(),
    }
}
