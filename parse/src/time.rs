//! Finds a date and time in a line, however a logger wrote it.

use jiff::{Timestamp, civil::DateTime, tz::Offset};

use crate::pattern::{Groups, groups, pattern};

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

/// The first full date and time in `text`. Without a zone it is taken as UTC. A date without a
/// year, or whose day and month could be swapped, gives none.
pub fn find(text: &str) -> Option<Timestamp> {
    let clock = pattern!(
        r"^(.*?)(\d\d?):(\d\d):(\d\d)(?:[.,](\d{1,9}))?(?: ?([AP]M))?",
        r"(?: (\d{4})\b)?(?: ?(?:([+-]\d\d):?(\d\d)\b|([A-Z]{3,4})\b))?(?: (\d{4})\b)?"
    );
    let clock = groups(clock, text)?;
    let (year, month, day) = date(clock.str(1), clock.number(7).or(clock.number(11)))?;
    let hour: i8 = clock.number(2)?;
    let hour = match clock.str(6) {
        "AM" => hour % 12,
        "PM" => hour % 12 + 12,
        _ => hour,
    };
    let nanoseconds = format!("{:0<9}", clock.str(5)).parse().ok()?;
    let time =
        DateTime::new(year, month, day, hour, clock.number(3)?, clock.number(4)?, nanoseconds);
    Offset::from_seconds(zone_minutes(&clock) * 60).ok()?.to_timestamp(time.ok()?).ok()
}

/// Seconds or milliseconds or microseconds since 1970, told apart by their size.
pub fn from_epoch(count: i64) -> Option<Timestamp> {
    match count {
        ..100_000_000 => None,
        100_000_000..100_000_000_000 => Timestamp::from_second(count).ok(),
        100_000_000_000..100_000_000_000_000 => Timestamp::from_millisecond(count).ok(),
        _ => Timestamp::from_microsecond(count).ok(),
    }
}

/// Whether the line opens a record of a log: it has a time of day or an uptime near its start.
pub fn opens_record(text: &str) -> bool {
    pattern!(r"^(?:[^ \t]{0,24}[ \t]+){0,3}?[^ \t]{0,24}\d:\d\d:\d\d|^\[ *\d+\.\d{3,}\]")
        .is_match(text)
}

/// The date that ends `text`. C's `ctime` puts the year after the time.
fn date(text: &str, later_year: Option<i16>) -> Option<(i16, i8, i8)> {
    let month = |name: &str| MONTHS.iter().zip(1..).find(|(month, _)| **month == name).map(|m| m.1);
    if let Some(date) = groups(pattern!(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)[T_-]?$"), text) {
        return Some((date.number(1)?, date.number(2)?, date.number(3)?));
    }
    if let Some(date) = groups(pattern!(r"(\d\d?)[-/ ]([A-Z][a-z]{2})[-/ ](\d{4}):?$"), text) {
        return Some((date.number(3)?, month(date.str(2))?, date.number(1)?));
    }
    if let Some(date) = groups(pattern!(r"([A-Z][a-z]{2}) +(\d\d?)(?:,? (\d{4}))?$"), text) {
        return Some((date.number(3).or(later_year)?, month(date.str(1))?, date.number(2)?));
    }
    let date = groups(pattern!(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4}),?$"), text)?;
    let (first, second, year) = (date.number(1)?, date.number(3)?, date.number(4)?);
    if date.str(2) == "." || first > 12 || first == second {
        Some((year, second, first))
    } else {
        (second > 12).then_some((year, first, second))
    }
}

fn zone_minutes(clock: &Groups) -> i32 {
    if let (Some(hours), Some(minutes)) = (clock.number::<i32>(8), clock.number::<i32>(9)) {
        return hours * 60 + if clock.str(8).starts_with('-') { -minutes } else { minutes };
    }
    // CST and IST each name several zones, and are left out.
    60 * match clock.str(10) {
        "PST" => -8,
        "PDT" | "MST" => -7,
        "MDT" => -6,
        "CDT" | "EST" => -5,
        "EDT" => -4,
        "CET" | "BST" => 1,
        "CEST" | "EET" => 2,
        "EEST" | "MSK" => 3,
        "JST" | "KST" => 9,
        "AEST" => 10,
        "AEDT" => 11,
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_times_that_loggers_write() {
        for (text, time) in [
            ("2026-05-03T09:59:01.25+02:00 wren app:", Some("2026-05-03T07:59:01.25Z")),
            ("[2026-02-06 06:28:16,194 E 20429]", Some("2026-02-06T06:28:16.194Z")),
            ("2026/02/06 06:28:16 -0330", Some("2026-02-06T09:58:16Z")),
            ("Wed 2026-04-15 15:05:10 CDT (6s ago)", Some("2026-04-15T20:05:10Z")),
            ("Time: Mon Dec 21 09:56:42 2026 CET elapsed", Some("2026-12-21T08:56:42Z")),
            ("Mon Dec 21 09:56:42 UTC 2026", Some("2026-12-21T09:56:42Z")),
            ("Mar 4, 2026 1:02:03 PM org.apache", Some("2026-03-04T13:02:03Z")),
            ("04-Mar-2026 01:02:03.5 SEVERE", Some("2026-03-04T01:02:03.5Z")),
            ("27/01/2026 16:42:06", Some("2026-01-27T16:42:06Z")),
            ("1/27/2026 12:42:06 AM", Some("2026-01-27T00:42:06Z")),
            ("03.04.2026 16:42:06", Some("2026-04-03T16:42:06Z")),
            ("03/04/2026 16:42:06", None),
            ("Dec 28 06:43:00 host app[1]:", None),
            ("2026-13-45 99:00:00", None),
        ] {
            assert_eq!(find(text).map(|time| time.to_string()).as_deref(), time, "{text}");
        }
    }
}
