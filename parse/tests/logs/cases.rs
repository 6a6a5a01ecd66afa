//! The short cases in `fixtures/logs/*.txt`, whose README gives their syntax.

use crash::{Crash, Frame, base_name};

use crate::{fixtures, read};

#[derive(Clone, Debug)]
pub struct Case {
    pub name: String,
    pub log: String,
    crashes: Vec<String>,
}

pub fn all() -> Vec<Case> {
    let mut cases: Vec<Case> = Vec::new();
    for path in fixtures("").iter().filter(|path| path.extension().is_some_and(|end| end == "txt"))
    {
        for line in std::fs::read_to_string(path).unwrap().lines() {
            if let Some(name) = line.strip_prefix("=== ") {
                cases.push(Case { name: name.into(), log: String::new(), crashes: Vec::new() });
            } else if let Some(crash) = line.strip_prefix("=> ") {
                cases.last_mut().unwrap().crashes.push(crash.into());
            } else {
                cases.last_mut().unwrap().log += &format!("{line}\n");
            }
        }
    }
    cases
}

fn describe(frame: &Frame) -> String {
    let name = match (&frame.function, &frame.module, frame.offset, frame.address) {
        (Some(function), ..) => function.to_string(),
        (None, Some(module), Some(offset), _) => format!("{module}+{offset}"),
        (.., address) => address.map(|address| address.to_string()).unwrap_or_default(),
    };
    let file = base_name(frame.file.as_deref().unwrap_or_default());
    format!("{name}@{file}:{}", frame.line.unwrap_or_default())
}

fn is_as_expected(crash: &Crash, expected: &str) -> bool {
    let parts: Vec<&str> = expected.split('|').map(str::trim).collect();
    let is_frame = |(frame, wanted): (&Frame, &&str)| {
        describe(frame) == *wanted || describe(frame).starts_with(&format!("{wanted}@"))
    };
    crash.format == parts[0]
        && crash.reason.as_deref().unwrap_or_default().contains(parts[1])
        && crash.frames.len() >= parts.len() - 2
        && crash.frames.iter().zip(&parts[2..]).all(is_frame)
}

#[test]
fn every_case_gives_its_crashes() {
    let cases = all();
    assert!(cases.len() > 60);
    let mut faults = Vec::new();
    for Case { name, log, crashes: expected } in cases {
        let crashes = read(&log);
        if crashes.len() != expected.len()
            || !crashes.iter().zip(&expected).all(|(crash, line)| is_as_expected(crash, line))
        {
            let show = |crash: &Crash| {
                format!(
                    "{} {:?} {:?}",
                    crash.format,
                    crash.reason,
                    Vec::from_iter(crash.frames.iter().map(describe))
                )
            };
            faults.push(format!(
                "{name}: {}",
                Vec::from_iter(crashes.iter().map(show)).join("\n    ")
            ));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn a_log_that_is_cut_anywhere_is_still_read() {
    for Case { name, log, crashes } in all() {
        for end in (0..log.len()).step_by(53) {
            let (head, tail) = log.as_bytes().split_at(end);
            assert!(read(head).len() + read(tail).len() <= crashes.len() + 3, "{name} at {end}");
        }
    }
}
