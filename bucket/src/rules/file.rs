//! The TOML form of the rules.

use crash::Failure;
use serde::Deserialize;
use strum::IntoEnumIterator;

use super::table::{Conditions, Key, Table};
use super::{ComponentRule, ForceRule, FrameRule, Role, Rules};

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
    exception: Option<OneOrMany>,
    cause: Option<OneOrMany>,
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
    let mut rules = Rules::default();
    for (table, role, entries) in [
        ("keep", Role::Keep, file.keep),
        ("handler", Role::Handler, file.handler),
        ("main", Role::Main, file.main),
        ("entry", Role::Entry, file.entry),
        ("event_loop", Role::EventLoop, file.event_loop),
        ("ignore", Role::Ignore, file.ignore),
        ("wrapper", Role::Wrapper, file.wrapper),
    ] {
        read_table(table, entries, &mut rules.frames, |entry, name| {
            Ok(FrameRule { name: entry.name.take().unwrap_or(name), role })
        })?;
    }
    read_table("force", file.force, &mut rules.forced, |entry, name| {
        let signature = required("signature", entry.signature.take())?;
        Ok(ForceRule { name: entry.name.take().unwrap_or(name), signature })
    })?;
    read_table("component", file.component, &mut rules.components, |entry, _| {
        Ok(ComponentRule { name: required("name", entry.name.take())?, owner: entry.owner.take() })
    })?;
    Ok(rules)
}

/// `read` takes from an entry the keys that its table has, and is given a name to fall back on.
fn read_table<R>(
    table: &'static str,
    entries: Vec<Entry>,
    rules: &mut Table<R>,
    read: impl Fn(&mut Entry, String) -> Result<R, String>,
) -> Result<(), RulesError> {
    for (mut entry, number) in entries.into_iter().zip(1..) {
        let refuse = |fault| RulesError::Rule { table, number, fault };
        let rule = read(&mut entry, format!("{table} {number}")).map_err(refuse)?;
        let is_about_crash = matches!(table, "force" | "component");
        let conditions = entry.take_conditions(is_about_crash).map_err(refuse)?;
        if let Some(key) = entry.key_left() {
            return Err(refuse(format!("has `{key}`, which this kind of rule does not take")));
        }
        rules.push(rule, &conditions);
    }
    Ok(())
}

impl Entry {
    fn take_conditions(&mut self, is_about_crash: bool) -> Result<Conditions, String> {
        let keys = [
            ("function", Key::Function, self.function.take()),
            ("module", Key::Module, self.module.take()),
            ("path", Key::Path, self.path.take()),
            ("reason", Key::Reason, self.reason.take()),
            ("message", Key::Message, self.message.take()),
            ("exception", Key::Exception, self.exception.take()),
            ("cause", Key::Cause, self.cause.take()),
        ];
        // Without a key for the frame, a rule about frames would take every one.
        let enough = keys.iter().filter(|(_, key, _)| is_about_crash || *key <= Key::Path);
        if enough.clone().all(|(.., value)| value.is_none()) {
            let names: Vec<_> = enough.map(|(name, ..)| *name).collect();
            return Err(format!("needs `{}`", names.join("` or `")));
        }
        let given = keys.into_iter().filter_map(|(name, key, value)| Some((name, key, value?)));
        given.map(|(name, key, value)| Ok((key, patterns(name, key, value)?))).collect()
    }

    fn key_left(&self) -> Option<&'static str> {
        let keys = [("signature", self.signature.is_some()), ("owner", self.owner.is_some())];
        keys.into_iter().find_map(|(key, is_left)| is_left.then_some(key))
    }
}

fn required(key: &str, value: Option<String>) -> Result<String, String> {
    value.filter(|text| !text.trim().is_empty()).ok_or_else(|| format!("needs `{key}`"))
}

fn patterns(name: &str, key: Key, value: OneOrMany) -> Result<Vec<String>, String> {
    let texts = match value {
        OneOrMany::One(text) => vec![text],
        OneOrMany::Many(texts) => texts,
    };
    if texts.is_empty() || texts.iter().any(String::is_empty) {
        return Err(format!("has an empty `{name}`"));
    }
    let causes = || Failure::iter().map(Failure::as_str);
    let is_unknown = |text: &&String| !text.contains('*') && !causes().any(|it| it == *text);
    if let Some(unknown) = texts.iter().find(is_unknown).filter(|_| key == Key::Cause) {
        let known = Vec::from_iter(causes()).join(", ");
        return Err(format!("has the cause \"{unknown}\", which is none of {known}"));
    }
    let spellings = |text: String| match key {
        Key::Module => vec![text.to_ascii_lowercase()],
        Key::Path => from_any_folder(text.replace('\\', "/")),
        _ => vec![text],
    };
    Ok(texts.into_iter().flat_map(spellings).collect())
}

fn from_any_folder(path: String) -> Vec<String> {
    let is_anchored = path.starts_with(['/', '*']) || path.starts_with("./");
    if is_anchored { vec![path] } else { vec![format!("*/{path}"), path] }
}
