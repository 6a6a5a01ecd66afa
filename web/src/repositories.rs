//! Links from frames to the lines in a product's repository.

use std::collections::BTreeMap;

use crash::{Crash, Frame, is_same_product};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_').remove(b'/');

/// The `[repositories]` section: one for each product.
#[derive(Clone, Default, Deserialize)]
pub struct Repositories(BTreeMap<String, Repository>);

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Repository {
    url: Pattern,
    /// What the paths in the product's builds start with.
    #[serde(default)]
    root: String,
}

/// An address with `{path}`, and perhaps `{line}` and `{version}`.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
struct Pattern(String);

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let is_web = text.starts_with("https://") || text.starts_with("http://");
        let rest = ["{path}", "{line}", "{version}"]
            .iter()
            .fold(text.clone(), |it, name| it.replace(name, ""));
        match is_web && text.contains("{path}") && !rest.contains('{') {
            true => Ok(Self(text)),
            false => Err(format!(
                "`{text}` must be an http(s) address with {{path}}, and may have {{line}} and {{version}}"
            )),
        }
    }
}

impl Repositories {
    pub fn link(&self, crash: &Crash, frame: &Frame) -> Option<String> {
        let product = crash.product.as_deref()?;
        let (_, Repository { url: Pattern(url), root }) =
            self.0.iter().find(|(name, _)| is_same_product(name, product))?;
        let version = crash.version.as_deref().or((!url.contains("{version}")).then_some(""))?;
        let escape = |text: &str| utf8_percent_encode(text, ESCAPED).to_string();
        let url = url.replace("{path}", &escape(&path_in(root, frame)?));
        Some(url.replace("{line}", &frame.line?.to_string()).replace("{version}", &escape(version)))
    }
}

/// `None` for a file outside the repository.
fn path_in(root: &str, frame: &Frame) -> Option<String> {
    let file = frame.file.as_deref()?.replace('\\', "/");
    if !file.contains('/') && [".java", ".kt", ".scala"].iter().any(|it| file.ends_with(it)) {
        let package = frame.function.as_deref()?.rsplitn(3, '.').nth(2);
        return Some(package.map_or(file.clone(), |it| format!("{}/{file}", it.replace('.', "/"))));
    }
    let root = root.replace('\\', "/");
    let path = match root.trim_end_matches('/') {
        "" => file.trim_start_matches("./"),
        root => file.strip_prefix(root)?.strip_prefix('/')?,
    };
    let leaves =
        path.starts_with('/') || path.contains(':') || path.split('/').any(|it| it == "..");
    (!leaves).then(|| path.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_files_inside_the_repository_have_a_path() {
        for (root, file, expected) in [
            ("/build/till/", "/build/till/src/shop.cpp", Some("src/shop.cpp")),
            ("/build/till", "/build/tiller/a.c", None),
            (r"C:\b", r"C:\b\src\a.cpp", Some("src/a.cpp")),
            ("", "./src/a.c", Some("src/a.c")),
            ("", "/usr/include/c++/vector", None),
            ("", "../sysdeps/raise.c", None),
            ("", "Stock.java", Some("com/example/Stock.java")),
        ] {
            let frame = Frame { file: Some(file.into()), ..Frame::named("com.example.Stock.take") };
            assert_eq!(path_in(root, &frame).as_deref(), expected, "{file}");
        }
    }
}
