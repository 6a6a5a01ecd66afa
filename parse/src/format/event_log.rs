//! The Windows Event Log's "Application Error" (1000), as text in any language or as XML.

use crash::Address;

use super::{Format, Found, lines, wer, windows};
use crate::line::Line;
use crate::pattern::{all_groups, groups, pattern};
use crate::time;

pub const FORMAT: Format = Format {
    name: "windows-event",
    starts: &[],
    phrases: &[
        r"\.\d+ ?[,，、][^,\d]{2,40}0x\h{8}",
        r"<EventData>|FaultingOffset",
        r"[Ff]aulting (?:application|module)",
    ],
    read,
};

/// Lines that an event's description may be spread over, by wrapping or by other output.
const DESCRIPTION_LINES: usize = 14;
/// Lines of an event before its description.
const HEADER_LINES: usize = 16;

fn read(lines: &[Line]) -> Vec<Found> {
    let mut found = xml_events(lines);
    let mut floor = 0;
    for at in 0..lines.len() {
        found.extend(listed_event(lines, at));
        if at >= floor
            && pattern!(r"\.\w+`? ?[,，、]|[Ff]aulting module").is_match(&lines[at].text)
            && let Some(event) = text_event(lines, floor, at).or_else(|| excerpt(lines, at))
        {
            floor = event.lines.end;
            found.push(event);
        }
    }
    found
}

/// The labels are translated, so the values are known by their shape and order.
fn text_event(lines: &[Line], floor: usize, at: usize) -> Option<Found> {
    let description = pattern!(
        r#"(?:[:：]|[Ff]aulting application|Anwendung |défaillante |^) *([^:：,，、"\n]+?) ?[,，、][^,\d]*(\d+(?:\.\d+)+) ?[,，、](?:[^,\d]*0x(\h+))?"#,
        r"(?:[^:：\d]*[:：]|,?[ \n]faulting module|,[^,:：\d]*[ \n])[ \n]*([^:：,，、\n]+?) ?[,，、][^,\d]*(\d+(?:\.\d+)+) ?[,，、]",
        r"(?:[^\d]*0x(\h+)[^\d]+0x(\h{8}))?[^\d]+0x(\h+)(?:[^\d]+0x(\h{1,8})\b)?"
    );
    // Each line has a value, unless it was wrapped. Leaving out the others drops foreign ones.
    let texts = [has_value, is_no_record].map(|keep| description_from(lines, at, keep));
    let values = texts.iter().find_map(|text| {
        groups(description, text).filter(|values| lines[at].text.contains(values.str(1)))
    })?;
    let mut fault = [1, 2, 3, 4, 5, 6, 7, 8].map(|group| values.str(group));
    // French has no colon after this label.
    fault[0] = fault[0].rsplit("défaillante ").next().unwrap_or_default();
    // Only Windows XP gave an offset without a code. Here the event is cut off after a time stamp.
    if values.get(3).is_some() && values.get(7).is_none() {
        fault.swap(5, 7);
    }
    let mut crash = windows::fault(fault);
    let header = &lines[floor.max(at.saturating_sub(HEADER_LINES))..=at];
    // The event's own time has a label. Another program's record starts with its time.
    let labelled = header.iter().rev().filter(|line| line.text.starts_with(char::is_alphabetic));
    crash.crashed_at = labelled.chain(header.iter().rev()).find_map(|line| time::find(&line.text));
    let ids = Vec::from_iter(values.hex(9).map(|pid| pid.0));
    Some(Found { ids, ..Found::new(crash, at..at + values.str(0).lines().count()) })
}

/// People quote an event from its module on, or only the values that matter.
fn excerpt(lines: &[Line], at: usize) -> Option<Found> {
    let excerpt = pattern!(
        r"^[^\n]*[:：] *([^:：,，、\n\\]+\.\w+)(?: ?[,，、][^,\d]*(\d+(?:\.\d+)+)[^\d\n]*(?:0x(\h+))?)?",
        r"\n[^\d\n]+0x([48ce]\h{7})\n[^\d\n]+0x(\h{8,16})\n"
    );
    let text = description_from(lines, at, has_value);
    let values = groups(excerpt, &text)?;
    let [module, version, stamp, code, offset] = [1, 2, 3, 4, 5].map(|group| values.str(group));
    let crash = windows::fault(["", "", "", module, version, stamp, code, offset]);
    Some(Found::new(crash, at..at + 3))
}

/// This line and those below it that `keep` accepts, without Markdown's marks.
fn description_from(lines: &[Line], at: usize, keep: fn(&str) -> bool) -> String {
    let below = lines[at + 1..].iter().take(DESCRIPTION_LINES).filter(|line| keep(&line.text));
    let kept = std::iter::once(&lines[at]).chain(below);
    kept.fold(String::new(), |text, line| text + &line.text + "\n").replace(['`', '*'], "")
}

fn has_value(text: &str) -> bool {
    is_no_record(text) && pattern!(r"0x\h|\d\.\d+\.\d+\.\d+ ?[,，、]").is_match(text)
}

fn is_no_record(text: &str) -> bool {
    !time::opens_record(text)
}

/// The "friendly view" of an event lists its values by their names in the XML.
fn listed_event(lines: &[Line], at: usize) -> Option<Found> {
    let rows: &[Line; 8] = lines[at..].first_chunk()?;
    (rows[0].text.starts_with("AppName") && rows[7].text.starts_with("FaultingOffset")).then(|| {
        let values = rows.each_ref().map(|row| row.text.trim_start_matches(char::is_alphabetic));
        let crash = windows::fault(values.map(str::trim));
        Found { kinds: vec!["event list"], ..Found::new(crash, at..at + rows.len()) }
    })
}

fn xml_events(lines: &[Line]) -> Vec<Found> {
    let mut found = Vec::new();
    let mut floor = 0;
    for (at, _) in lines.iter().enumerate().filter(|(_, line)| line.text.contains("</EventData>")) {
        let start = floor.max(at.saturating_sub(80));
        let start = (start..=at)
            .rfind(|at| pattern!(r"<Event[ >]").is_match(lines::text(lines, *at)))
            .unwrap_or(start);
        let xml: String = lines[start..=at].iter().map(|line| line.text.as_str()).collect();
        found.extend(xml.split("</EventData>").filter_map(|event| xml_event(event, start..at + 1)));
        floor = at + 1;
    }
    found
}

/// Before Windows 11 the values had no names.
fn xml_event(xml: &str, lines: std::ops::Range<usize>) -> Option<Found> {
    let data: Vec<&str> = all_groups(pattern!(r"<Data\b[^>]*?(?:/>|>([^<]*))"), xml)
        .map(|data| data.str(1))
        .collect();
    let (mut crash, kind) = match data.as_slice() {
        [_, _, event, _, _, signature @ ..] if wer::is_crash(event) => {
            (wer::signature(event, signature)?, "wer xml")
        }
        [_, version, ..]
            if pattern!(r"^\d+\.\d+\.").is_match(version)
                && data.get(6).is_some_and(|code| pattern!(r"^(?:0x)?\h{8}$").is_match(code)) =>
        {
            (windows::fault(*data.first_chunk()?), "event xml")
        }
        _ => return None,
    };
    crash.crashed_at = groups(pattern!(r#"SystemTime=["']([^"']+)"#), xml)
        .and_then(|time| time::find(time.str(1)));
    let pid = data.get(8).filter(|_| kind == "event xml").and_then(|pid| pid.parse().ok());
    let ids = Vec::from_iter(pid.map(|Address(pid)| pid));
    Some(Found { ids, kinds: vec![kind], ..Found::new(crash, lines) })
}
