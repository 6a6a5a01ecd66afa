//! Numbers, times and names as people read them.

use jiff::Timestamp;

use records::tally::{DAY, HOUR};

/// Methods, so that a template can call them on any kind of integer.
pub trait Quantity: Copy + TryInto<u64> {
    /// `12,345`
    fn grouped(self) -> String {
        let mut text = self.whole().to_string();
        for at in (1..text.len()).rev().skip(2).step_by(3) {
            text.insert(at, ',');
        }
        text
    }

    /// `1 crash`, `2 crashes`
    fn of(self, noun: &str) -> String {
        format!("{} {}", self.grouped(), crash::plural(self.whole(), noun))
    }

    /// `1.5 MiB`
    fn as_size(self) -> String {
        bytesize::ByteSize(self.whole()).to_string()
    }

    /// Seconds, in the largest unit that fits.
    fn as_duration(self) -> String {
        const UNITS: [(i64, &str); 5] = [
            (365 * DAY, "year"),
            (30 * DAY, "month"),
            (DAY, "day"),
            (HOUR, "hour"),
            (60, "minute"),
        ];
        let unit = UNITS.into_iter().find(|&(length, _)| self.whole() >= length as u64);
        let (length, name) = unit.unwrap_or((1, "second"));
        (self.whole() / length as u64).of(name)
    }

    fn whole(self) -> u64 {
        self.try_into().unwrap_or(0)
    }
}

impl<T: Copy + TryInto<u64>> Quantity for T {}

pub trait Moment {
    fn ago(&self) -> String;
    fn in_full(&self) -> String;
}

impl Moment for Timestamp {
    fn ago(&self) -> String {
        match store::now() / 1000 - self.as_second() {
            ..60 => "just now".to_owned(),
            seconds => format!("{} ago", seconds.as_duration()),
        }
    }

    fn in_full(&self) -> String {
        self.strftime("%Y-%m-%d %H:%M:%S UTC").to_string()
    }
}

pub trait Wording {
    fn capitalized(&self) -> String;
    /// At most so many characters, the last an ellipsis.
    fn cut_to(&self, most: usize) -> String;
    /// Only these become links: a `javascript:` address would run.
    fn is_web_address(&self) -> bool;
    /// An operating system as its maker spells it.
    fn as_system(&self) -> String;
}

impl Wording for str {
    fn capitalized(&self) -> String {
        let mut rest = self.chars();
        rest.next().into_iter().flat_map(char::to_uppercase).chain(rest).collect()
    }

    fn cut_to(&self, most: usize) -> String {
        match self.chars().nth(most) {
            Some(_) => self.chars().take(most.saturating_sub(1)).chain(['…']).collect(),
            None => self.to_owned(),
        }
    }

    fn is_web_address(&self) -> bool {
        self.starts_with("https://") || self.starts_with("http://")
    }

    fn as_system(&self) -> String {
        match self {
            "macos" => "macOS".to_owned(),
            "ios" => "iOS".to_owned(),
            other => other.capitalized(),
        }
    }
}

/// With three digits that count.
pub fn rate(value: f64) -> String {
    let decimals = if value > 0.0 { (2.0 - value.log10().floor()).clamp(0.0, 6.0) } else { 0.0 };
    format!("{value:.*}", decimals as usize)
}

/// A share from 0 to 1. Only none and all read as 0% and 100%.
pub fn percent(share: f64) -> String {
    match share * 100.0 {
        percent if percent > 0.0 && percent < 1.0 => "<1%".to_owned(),
        percent if percent > 99.0 && percent < 100.0 => "99%".to_owned(),
        percent => format!("{percent:.0}%"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_quantities() {
        let grouped = [0, 999, 1000, 123_456, 1_234_567].map(Quantity::grouped);
        assert_eq!(grouped, ["0", "999", "1,000", "123,456", "1,234,567"]);
        assert_eq!([1.of("crash"), 2.of("crash"), 0.of("day")], ["1 crash", "2 crashes", "0 days"]);
        assert_eq!(
            [59, 60, 7300].map(Quantity::as_duration),
            ["59 seconds", "1 minute", "2 hours"]
        );
        assert_eq!([0.0, 0.001, 0.5, 0.999, 1.0].map(percent), ["0%", "<1%", "50%", "99%", "100%"]);
    }

    #[test]
    fn cuts_between_characters() {
        assert_eq!(["größe".cut_to(4), "größe".cut_to(5)], ["grö…", "größe"]);
    }
}
