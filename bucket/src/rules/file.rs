//! The TOML form of the rules.

use serde::Deserialize;

use super::pattern::Patterns;
use super::{ComponentRule, ForceRule, FrameRule, Matcher, Role, Rules};

const FORMAT: i64 = 1;

/// Why a rules file was refused.
#[derive(Debug, thiserror::Error)]
pub enum RulesError {
    #[error("{0}")]
    Syntax(#[from] toml::de::Error),
    #[error("the rules have `version = {0}`, and this release reads version {FORMAT}")]
    Version(i64),
    #[error("[[{table}]] number {number} {fault}")]
    Rule { table: &'static str, number: usize, fault: String },
}

/// Read first, since a newer file may have keys that this release would refuse.
#[derive(Deserialize)]
struct Header {
    version: Option<i64>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    version: Option<i64>,
    handler: Vec<Entry>,
    main: Vec<Entry>,
    entry: Vec<Entry>,
    event_loop: Vec<Entry>,
    keep: Vec<Entry>,
    ignore: Vec<Entry>,
    wrapper: Vec<Entry>,
    force: Vec<Entry>,
    component: Vec<Entry>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Entry {
    name: Option<String>,
    function: Option<OneOrMany>,
    module: Option<OneOrMany>,
    path: Option<OneOrMany>,
    reason: Option<OneOrMany>,
    message: Option<OneOrMany>,
    signature: Option<String>,
    owner: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a pattern in quotes, or a list of them")]
enum OneOrMany {
    One(String),
    Many(Vec<String>),
}

pub(super) fn parse(text: &str) -> Result<Rules, RulesError> {
    let file = toml::from_str::<File>(text);
    let version = match &file {
        Ok(file) => file.version,
        Err(_) => toml::from_str::<Header>(text)?.version,
    };
    if let Some(other) = version.filter(|&version| version != FORMAT) {
        return Err(RulesError::Version(other));
    }
    let file = file?;
    let mut frames = Vec::new();
    for (table, role, entries) in [
        ("keep", Role::Keep, file.keep),
        ("handler", Role::Handler, file.handler),
        ("main", Role::Main, file.main),
        ("entry", Role::Entry, file.entry),
        ("event_loop", Role::EventLoop, file.event_loop),
        ("ignore", Role::Ignore, file.ignore),
        ("wrapper", Role::Wrapper, file.wrapper),
    ] {
        frames.extend(read_table(table, entries, |entry, name| entry.frame_rule(role, name))?);
    }
    Ok(Rules {
        frames,
        forced: read_table("force", file.force, Entry::force_rule)?,
        components: read_table("component", file.component, |entry, _| entry.component_rule())?,
    })
}

/// `read` takes from an entry the keys that its table has, and is given a name to fall back on.
fn read_table<T>(
    table: &'static str,
    entries: Vec<Entry>,
    read: impl Fn(&mut Entry, String) -> Result<T, String>,
) -> Result<Vec<T>, RulesError> {
    let read_entry = |(mut entry, number): (Entry, usize)| {
        read(&mut entry, format!("{table} {number}"))
            .and_then(|rule| match entry.key_left() {
                Some(key) => Err(format!("has `{key}`, which this kind of rule does not take")),
                None => Ok(rule),
            })
            .map_err(|fault| RulesError::Rule { table, number, fault })
    };
    entries.into_iter().zip(1..).map(read_entry).collect()
}

impl Entry {
    fn frame_rule(&mut self, role: Role, name: String) -> Result<FrameRule, String> {
        let name = self.name.take().unwrap_or(name);
        Ok(FrameRule { name, role, matcher: self.required_matcher()? })
    }

    fn force_rule(&mut self, name: String) -> Result<ForceRule, String> {
        let rule = ForceRule {
            name: self.name.take().unwrap_or(name),
            signature: required("signature", self.signature.take())?,
            matcher: self.matcher()?,
            reason: patterns("reason", self.reason.take(), |text| vec![text])?,
            message: patterns("message", self.message.take(), |text| vec![text])?,
        };
        if rule.matcher.is_empty() && rule.reason.is_empty() && rule.message.is_empty() {
            return Err("needs `function`, `module`, `path`, `reason` or `message`".to_owned());
        }
        Ok(rule)
    }

    fn component_rule(&mut self) -> Result<ComponentRule, String> {
        let name = required("name", self.name.take())?;
        Ok(ComponentRule { name, owner: self.owner.take(), matcher: self.required_matcher()? })
    }

    fn required_matcher(&mut self) -> Result<Matcher, String> {
        Some(self.matcher()?)
            .filter(|matcher| !matcher.is_empty())
            .ok_or_else(|| "needs `function`, `module` or `path`".to_owned())
    }

    fn matcher(&mut self) -> Result<Matcher, String> {
        let from_any_folder = |text: String| {
            let text = text.replace('\\', "/");
            if text.starts_with(['/', '*']) { vec![text] } else { vec![format!("*/{text}"), text] }
        };
        Ok(Matcher {
            function: patterns("function", self.function.take(), |text| vec![text])?,
            module: patterns("module", self.module.take(), |text| vec![text.to_ascii_lowercase()])?,
            path: patterns("path", self.path.take(), from_any_folder)?,
        })
    }

    fn key_left(&self) -> Option<&'static str> {
        let keys = [
            ("reason", self.reason.is_some()),
            ("message", self.message.is_some()),
            ("signature", self.signature.is_some()),
            ("owner", self.owner.is_some()),
        ];
        keys.into_iter().find_map(|(key, is_left)| is_left.then_some(key))
    }
}

fn required(key: &str, value: Option<String>) -> Result<String, String> {
    value.filter(|text| !text.trim().is_empty()).ok_or_else(|| format!("needs `{key}`"))
}

fn patterns(
    key: &str,
    value: Option<OneOrMany>,
    expand: impl Fn(String) -> Vec<String>,
) -> Result<Patterns, String> {
    let texts = match value {
        None => return Ok(Patterns::default()),
        Some(OneOrMany::One(text)) => vec![text],
        Some(OneOrMany::Many(texts)) => texts,
    };
    if texts.is_empty() || texts.iter().any(String::is_empty) {
        return Err(format!("has an empty `{key}`"));
    }
    Ok(texts.into_iter().flat_map(expand).collect())
}
