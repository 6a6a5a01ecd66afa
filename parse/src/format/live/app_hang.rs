//! Windows' word that a program stopped responding: event 1002, and a signature of `AppHang`.

use crash::{Crash, Diagnosis, Kind, Os};

use crate::format::{Format, Found, lines, wer};
use crate::line::Line;
use crate::pattern::{all_groups, groups, pattern};
use crate::time;

pub const FORMAT: Format = Format {
    name: "wer",
    starts: &[],
    phrases: &[r"AppHang", r"stopped interacting with Windows"],
    read,
};

/// Lines of an event before its description, and of a signature before the program's version.
const NEAR_LINES: usize = 16;
/// Lines between two reports of one hang.
const REPEAT_LINES: usize = 80;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut all: Vec<Found> = Vec::new();
    for mut found in
        (0..lines.len()).filter_map(|at| event(lines, at).or_else(|| signature(lines, at)))
    {
        let mut header = lines::before(lines, found.lines.start, NEAR_LINES).iter().rev();
        let crash = &mut found.crash;
        crash.crashed_at =
            crash.crashed_at.or_else(|| header.find_map(|line| time::find(&line.text)));
        let is_repeat = |last: &&mut Found| {
            last.crash.product == found.crash.product
                && !last.kinds.contains(&found.kinds[0])
                && found.lines.start < last.lines.end + REPEAT_LINES
        };
        match all.last_mut().filter(is_repeat) {
            Some(last) => {
                last.kinds.append(&mut found.kinds);
                last.lines.end = found.lines.end;
                last.crash.pid = last.crash.pid.or(found.crash.pid);
            }
            None => all.push(found),
        }
    }
    all
}

fn hang(program: &str, version: &str) -> Option<Crash> {
    let summary = format!("Windows found that {program} had stopped responding");
    pattern!(r"^\d+\.\d").is_match(version).then(|| Crash {
        os: Some(Os::Windows),
        kind: Some(Kind::Hang),
        reason: Some("AppHang".into()),
        message: Some("stopped responding".into()),
        diagnosis: Some(Diagnosis { summary, ..Diagnosis::default() }),
        product: Some(program.into()),
        version: Some(version.to_owned()).filter(|version| version != "0.0.0.0"),
        ..Crash::default()
    })
}

fn event(lines: &[Line], at: usize) -> Option<Found> {
    let said = pattern!(r"The program (.+) version (\S+) stopped interacting with Windows");
    let said = groups(said, &lines[at].text)?;
    let below = &lines[at..lines.len().min(at + 4)];
    let pid = lines::first(pattern!(r"Process ID: (\w+)"), below).and_then(|pid| pid.hex(1));
    let crash =
        Crash { pid: pid.and_then(|pid| pid.0.try_into().ok()), ..hang(said.str(1), said.str(2))? };
    Some(Found { kinds: vec!["event"], ..Found::live(crash, at..at + 1) })
}

/// The program and its version come first, after the package of an app from the Store.
fn signature(lines: &[Line], at: usize) -> Option<Found> {
    let name = pattern!(r"(?:^EventType=|[:：]\s*|(<Data[^>]*>))(Mo)?AppHang\w*(?:$|</Data>)");
    let name = groups(name, &lines[at].text)?;
    let near = &lines[at..lines.len().min(at + 3 * NEAR_LINES)];
    let values = |regex| {
        Vec::from_iter(
            near.iter().flat_map(|line| all_groups(regex, &line.text)).map(|it| it.str(1)),
        )
    };
    let lists = match name.get(1) {
        Some(_) => {
            let data = values(pattern!(r"<Data\b[^>]*?(?:/>|>([^<]*))"));
            vec![data.into_iter().skip_while(|value| !value.contains("AppHang")).skip(3).collect()]
        }
        None => vec![
            values(pattern!(r"^Sig\[\d+\]\.Value=(.*)")),
            values(pattern!(r"^P\d+ ?[:：](.*)")),
            values(pattern!(r"[:：](.*)")).into_iter().skip(1).collect(),
        ],
    };
    let package = usize::from(name.get(2).is_some());
    let mut crash = lists.iter().find_map(|values| {
        let [program, version] = values.get(package..)?.first_chunk()?;
        hang(program, version)
    })?;
    crash.crashed_at = wer::event_time(near);
    let kind = if name.get(1).is_some() { "xml" } else { "signature" };
    Some(Found { kinds: vec![kind], ..Found::live(crash, at..at + 1) })
}
