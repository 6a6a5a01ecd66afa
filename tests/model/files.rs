//! The few files and labels that sequences draw from, so that they often meet.

use crate::harness::{fixture_bytes, logged_trace, unreadable};

pub const CUSTOMERS: [&str; 3] = ["Acme", "Bolt", "Cato"];
/// Customers use the same numbers, which shows a filter that mixes two uploads' labels.
pub const CASES: [&str; 2] = ["1042", "4001"];
/// The bugs in logs.
pub const BUGS: [&str; 4] = ["cart", "basket", "printer", "scale"];
pub const LOGS: usize = 6;

pub struct Dump {
    name: &'static str,
    pub build: Build,
    /// That of its bucket once it has symbols. Dumps with the same one show the same bug.
    pub component: &'static str,
}

pub const DUMPS: [Dump; 4] = [
    Dump { name: "linux-4.3.0-null-write.dmp", build: Build::New, component: "shop" },
    Dump { name: "linux-4.3.0-bad-read.dmp", build: Build::New, component: "storage" },
    Dump { name: "linux-4.2.0-null-write.dmp", build: Build::Old, component: "shop" },
    Dump { name: "linux-4.2.0-divide.dmp", build: Build::Old, component: "payment" },
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Build {
    Old,
    New,
}

impl Build {
    pub fn symbol_files(self) -> &'static [&'static str] {
        match self {
            Self::Old => &["symbols/linux-4.2.0/till", "symbols/linux-4.2.0/till.debug"],
            Self::New => &["symbols/breakpad/till/5483264603E5F7DEE87BF6862F5FA5D10/till.sym"],
        }
    }
}

/// Given bytes always have the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum File {
    Log(usize),
    /// That log a day later: it has grown, and has another name.
    Rotated(usize),
    Dump(usize),
    Unreadable(usize),
}

impl File {
    /// The log whose traces it has.
    pub fn log(self) -> Option<usize> {
        match self {
            Self::Log(log) | Self::Rotated(log) => Some(log),
            Self::Dump(_) | Self::Unreadable(_) => None,
        }
    }

    pub fn name(self) -> String {
        match self {
            Self::Log(log) => format!("app-{log}.log"),
            Self::Rotated(log) => format!("app-{log}.log.1"),
            Self::Dump(dump) => DUMPS[dump].name.to_owned(),
            Self::Unreadable(number) => format!("photo-{number}.png"),
        }
    }

    pub fn bytes(self) -> Vec<u8> {
        let text = |trace: Trace| logged_trace(trace.bug(), trace.0, &trace.message());
        match self {
            Self::Log(log) => Trace::all_in(log).flat_map(text).collect(),
            Self::Rotated(log) => [&Self::Log(log).bytes()[..], b"INFO idle\n"].concat(),
            Self::Dump(_) => fixture_bytes(&format!("crashes/{}", self.name())),
            Self::Unreadable(number) => unreadable(&number.to_string()),
        }
    }
}

/// It is in one log only, with a time and a message of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Trace(usize);

impl Trace {
    /// One, two or three.
    pub fn all_in(log: usize) -> impl Iterator<Item = Self> {
        (0..=log % 3).map(move |place| Self(3 * log + place))
    }

    pub fn bug(self) -> &'static str {
        BUGS[self.0 % BUGS.len()]
    }

    pub fn message(self) -> String {
        format!("fault{:02}z", self.0)
    }
}

/// One upload. The same again is that upload again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sending {
    pub file: File,
    pub customer: Option<&'static str>,
    pub case: Option<&'static str>,
    /// With one, it goes to `/submit`. Its bytes may be another upload's own.
    pub attachment: Option<File>,
}

impl Sending {
    pub fn labels(&self) -> String {
        labels(self.customer, self.case)
    }
}

/// As a query, for an upload or a filter.
pub fn labels(customer: Option<&str>, case: Option<&str>) -> String {
    let pairs = [("customer", customer), ("case", case)];
    let pairs = pairs.iter().filter_map(|(name, value)| Some(format!("{name}={}", (*value)?)));
    Vec::from_iter(pairs).join("&")
}

impl std::fmt::Debug for Sending {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}?{}", self.file.name(), self.labels())?;
        self.attachment.iter().try_for_each(|file| write!(out, " with {}", file.name()))
    }
}
