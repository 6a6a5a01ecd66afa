//! Tells the words of a message, which its program wrote, from the values that it put among them.

use std::borrow::Cow;
use std::sync::LazyLock;

use crash::Crash;
use rustc_hash::FxHashMap;

use crate::name;

const VALUE: &str = "_";
/// With fewer known words, what is unknown is more likely the point of the message than a name.
const TELLING_WORDS: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Word {
    Plain,
    /// A name may follow, as it does `tenant`.
    Naming,
    Unknown,
    Value,
}

static KNOWN: LazyLock<FxHashMap<&str, Word>> = LazyLock::new(|| {
    let (mut known, mut kind) = (FxHashMap::default(), Word::Plain);
    let lines = include_str!("../rules/words.txt").lines().filter(|line| !line.starts_with('#'));
    for word in lines.flat_map(str::split_whitespace) {
        match word {
            "[names]" => kind = Word::Naming,
            "[others]" => kind = Word::Plain,
            _ => drop(known.entry(word).or_insert(kind)),
        }
    }
    known
});

/// The first line of a message, with `_` for what is surely a value: a number, a path, a quotation,
/// or an unknown word where a name belongs.
pub(crate) fn without_values(message: &str) -> String {
    rewrite(message, |word| word == Word::Value)
}

/// The same with `_` for every unknown word too. Messages from one place in a program agree in this.
pub(crate) fn outline(message: &str) -> String {
    rewrite(message, |word| matches!(word, Word::Value | Word::Unknown))
}

/// Whether an outline has enough words left to be one message's alone.
pub(crate) fn is_telling(outline: &str) -> bool {
    outline.split(' ').filter(|word| word.contains(char::is_alphabetic)).count() >= TELLING_WORDS
}

/// The crash's own words, with `_` for those of its customer's name.
pub(crate) fn message_of(crash: &Crash) -> Option<Cow<'_, str>> {
    let message = crash.own_words()?;
    let names = crash.customer.iter().flat_map(|it| it.split_whitespace());
    let names = Vec::from_iter(names.filter(|it| judge(it) == Word::Unknown).map(core));
    if names.is_empty() {
        return Some(message.into());
    }
    let words = name::shortened(message.lines().next()?).split(' ');
    let words = words.map(|it| if names.contains(&core(it)) { VALUE } else { it });
    Some(Vec::from_iter(words).join(" ").into())
}

fn rewrite(message: &str, is_hidden: impl Fn(Word) -> bool) -> String {
    let line = name::message(message);
    let (mut words, mut wants_name, mut last) = (Vec::new(), false, Word::Plain);
    let after_colon = line.rsplit_once(": ").map(|(_, end)| end).filter(|it| !it.contains(' '));
    for text in line.split(' ') {
        let is_capital = text.starts_with(char::is_uppercase);
        let word = match judge(text) {
            Word::Unknown if wants_name => Word::Value,
            Word::Unknown if is_identifier(text) => Word::Plain,
            Word::Unknown if after_colon == Some(text) => Word::Value,
            // The rest of a name, as in `Wayne Shipping`.
            _ if is_capital && last == Word::Value && wants_name => Word::Value,
            word => word,
        };
        let (key, value) = text.split_once('=').unwrap_or((text, ""));
        if !value.is_empty() && !value.starts_with('=') && !key.is_empty() {
            words.push(format!("{key}={VALUE}"));
        } else if !is_hidden(word) {
            words.push(text.to_owned());
        } else if words.last().is_none_or(|last| last != VALUE) {
            words.push(VALUE.to_owned());
        }
        let goes_on = word == Word::Value && is_capital && !text.ends_with([':', ',', '.']);
        (wants_name, last) = (word == Word::Naming || goes_on, word);
    }
    words.join(" ")
}

fn core(text: &str) -> String {
    text.trim_matches(|c: char| !c.is_alphanumeric()).to_lowercase()
}

fn judge(text: &str) -> Word {
    let core = core(text);
    match KNOWN.get(&*core) {
        _ if text == VALUE => Word::Value,
        Some(&word) => word,
        None if core.split('-').all(|part| part.is_empty() || is_derived(part)) => Word::Plain,
        None => Word::Unknown,
    }
}

/// Whether it is a known word in another form, or has an ending that names seldom have.
fn is_derived(word: &str) -> bool {
    const ENDINGS: [&str; 7] = ["ed", "tion", "sion", "able", "ible", "ness", "ment"];
    let is_known = |stem: &str| stem.len() > 1 && KNOWN.contains_key(stem);
    let is_form = |word: &str| {
        let forms = [("", ""), ("s", ""), ("es", ""), ("ies", "y"), ("ly", ""), ("er", "")];
        let more = [("er", "e"), ("ing", ""), ("ing", "e")];
        let by_ending = forms.iter().chain(&more).any(|(ending, plain)| {
            word.strip_suffix(ending).is_some_and(|stem| is_known(&format!("{stem}{plain}")))
        });
        // As in `running`.
        let doubled = word.strip_suffix("ing").and_then(|stem| stem.get(..stem.len().max(1) - 1));
        by_ending || doubled.is_some_and(is_known)
    };
    let stems = ["", "un", "re", "non"].into_iter().filter_map(|start| word.strip_prefix(start));
    stems.into_iter().any(is_form) || word.len() > 5 && ENDINGS.iter().any(|it| word.ends_with(it))
}

/// Such as `Cart::add`, `getTotal()` or `ENOSPC`.
fn is_identifier(text: &str) -> bool {
    let has_hump = text
        .as_bytes()
        .windows(2)
        .any(|pair| pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase());
    let is_errno = text.len() > 4 && text.starts_with('E') && !text.contains(char::is_lowercase);
    has_hump || is_errno || ["::", "()"].iter().any(|mark| text.contains(mark))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_go_and_words_stay() {
        for (message, expected) in [
            ("quota exceeded for tenant acme", "quota exceeded for tenant _"),
            ("tenant Wayne Shipping Ltd is suspended", "tenant _ is suspended"),
            ("user not found", "user not found"),
            ("account suspended", "account suspended"),
            ("no row 17 in 'prices'", "no row _ in _"),
            ("refused: user=bob reason=late", "refused: user=_ reason=_"),
            ("cannot reach kafka", "cannot reach kafka"),
            ("quota exceeded: acme", "quota exceeded: _"),
            ("failed to renew the license of acme", "failed to renew the license of _"),
            ("", ""),
        ] {
            assert_eq!(without_values(message), expected);
        }
    }

    #[test]
    fn an_outline_keeps_only_what_cannot_be_a_name() {
        assert_eq!(outline("cannot reach lisbon"), outline("cannot reach oslo"));
        assert_eq!(outline("acme_corp has no cart"), "_ has no cart");
        for (a, b) in [
            ("connection refused by peer", "connection reset by peer"),
            ("failed to load ledger", "failed to load journal"),
            ("write failed with ENOSPC", "write failed with EACCES"),
            ("disk is read-only", "disk is unmounted"),
        ] {
            assert_ne!(outline(a), outline(b));
        }
    }
}
