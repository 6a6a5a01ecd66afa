//! Making a rule from a frame, and adding it to the text of the others.

use crash::{Crash, Frame};

use super::{Rules, RulesError};
use crate::call::Call;
use crate::runtime::Runtime;

/// The keys by which a rule can match this frame of the crash in any build, each with its pattern.
pub fn frame_patterns(crash: &Crash, frame: &Frame) -> Vec<(&'static str, String)> {
    let runtime =
        Runtime::of_crash(crash).of_any_frame(frame, Runtime::has_go(crash.frames.iter()));
    let call = Call::new(frame, runtime);
    // The folders above change with the machine that built it.
    let path = call.path.as_deref().map(crash::base_name);
    let all = [
        ("function", call.function.as_deref()),
        ("module", call.module.as_deref()),
        ("path", path),
    ];
    all.into_iter().filter_map(|(key, pattern)| Some((key, pattern?.to_owned()))).collect()
}

impl Rules {
    /// The text of some rules with one more, which is tried before the others of its table. All
    /// else stays as it was written.
    pub fn with_rule<'a>(
        text: &str,
        table: &str,
        keys: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<String, RulesError> {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let bare = |key: &str| match key.chars().all(|c| c.is_ascii_lowercase() || c == '_') {
            true => key.to_owned(),
            false => quoted(key),
        };
        let keys = keys.into_iter().filter(|(_, value)| !value.trim().is_empty());
        let lines = keys.map(|(key, value)| format!("{} = {}\n", bare(key), quoted(value.trim())));
        let rule = format!("[[{}]]\n{}", bare(table), String::from_iter(lines));
        Self::parse(&rule)?;
        let lines = Vec::from_iter(text.lines());
        let first =
            lines.iter().position(|it| it.trim_start().starts_with("[[")).unwrap_or(lines.len());
        // A comment right above a rule belongs to it.
        let comments = lines[..first].iter().rev().take_while(|it| it.starts_with('#')).count();
        let (head, rest) =
            lines.split_at(if first < lines.len() { first - comments } else { first });
        let parts = [head.join("\n"), rule.clone(), rest.join("\n")];
        let parts = Vec::from_iter(parts.iter().map(|it| it.trim()).filter(|it| !it.is_empty()));
        let whole = if text.contains(&format!("{rule}\n")) || text.ends_with(&rule) {
            text.to_owned()
        } else {
            parts.join("\n\n") + "\n"
        };
        Self::parse(&whole).map(|_| whole)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_goes_first_and_only_once() {
        let add =
            |text| Rules::with_rule(text, "ignore", [("function", "a\"]\n[[b"), ("name", "")]);
        let old = "version = 1\n\n# Ours.\n[[keep]]\nfunction = 'g_*'\n";
        let new = add(old).unwrap();
        assert!(new.starts_with("version = 1\n\n[[ignore]]\nfunction = "), "{new}");
        assert!(new.ends_with("\n\n# Ours.\n[[keep]]\nfunction = 'g_*'\n"), "{new}");
        assert_eq!(add(&new).unwrap(), new);
        assert!(add("").unwrap().starts_with("[[ignore]]\n"));
        let nameless = Rules::with_rule(old, "component", [("function", "a")]).unwrap_err();
        assert!(nameless.to_string().contains("needs `name`"));
    }
}
