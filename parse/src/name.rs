//! Reduces a demangled symbol to its qualified name.

use std::borrow::Cow;

use crate::pattern::pattern;

/// Strips parameters, return type, qualifiers, ABI tags and Rust's hash from a demangled name.
/// A name that has none of them, or is still mangled, is returned as it is.
pub fn function_name(raw: &str) -> Cow<'_, str> {
    let raw = raw.trim();
    let name = objective_c(raw).unwrap_or_else(|| without_hash(qualified_name(raw)));
    if name.contains("[abi:") {
        pattern!(r"\[abi:\w+\]").replace_all(name, "")
    } else {
        name.into()
    }
}

/// `-[Class(Category) selector:]`, or a block inside such a method.
fn objective_c(raw: &str) -> Option<&str> {
    if !raw.contains("-[") && !raw.contains("+[") {
        return None;
    }
    Some(pattern!(r"^[^(<]*[-+]\[[^\]]+\][\w.]*").find(raw)?.as_str())
}

fn without_hash(name: &str) -> &str {
    match name.rsplit_once("::h") {
        Some((path, hash)) if hash.len() == 16 && hash.bytes().all(|b| b.is_ascii_hexdigit()) => {
            path
        }
        _ => name,
    }
}

/// The last word before the parameters. Spaces inside brackets and operators do not end a word.
fn qualified_name(raw: &str) -> &str {
    let (mut start, mut at, mut in_operator) = (0, 0, false);
    while let Some(next) = raw[at..].chars().next() {
        let (before, rest) = raw.split_at(at);
        if let Some(length) = operator_length(before, rest) {
            at += length;
            in_operator = true;
            continue;
        }
        match next {
            '(' => {
                let end = at + bracket_length(rest);
                match scope_follows(&raw[end..]) {
                    Some(qualifiers) => at = end + qualifiers,
                    None if at == 0 || before.trim_end().ends_with("decltype") => at = end,
                    None => break,
                }
                in_operator = false;
            }
            '[' if rest.starts_with("[clone ") || rest.starts_with("[with ") => break,
            '<' | '[' | '{' | '`' => at += bracket_length(rest),
            ' ' if is_only_qualifiers(rest) => break,
            ' ' => {
                let word = rest.trim_start();
                at = raw.len() - word.len();
                let is_suffix =
                    word.starts_with(['(', '[', '<']) && !word.starts_with("(anonymous");
                if !in_operator && !is_suffix {
                    start = at;
                }
            }
            _ => at += next.len_utf8(),
        }
    }
    let (whole, word) =
        (raw[..at].trim_end(), raw[start..at].trim().trim_start_matches(['*', '&']));
    let is_sentence = at == raw.len() && !whole.contains("::");
    if word.is_empty() || is_sentence || is_swift_phrase(whole, word) { whole } else { word }
}

/// Swift puts words before a name that are no return type: `closure #1 in Cart.add`.
fn is_swift_phrase(whole: &str, last_word: &str) -> bool {
    let java_type =
        pattern!(r"^(?:void|boolean|byte|char|short|int|long|float|double|\S+\.\S+)(?:\[\])* \S+$");
    whole.len() > last_word.len()
        && !last_word.contains("::")
        && (last_word.contains('.') || whole.contains(" in ") || whole.contains(" for "))
        && !java_type.is_match(whole)
}

fn is_only_qualifiers(rest: &str) -> bool {
    rest.len() < 32
        && rest
            .split_whitespace()
            .all(|word| matches!(word, "const" | "volatile" | "&" | "&&" | "const&"))
}

/// The length of the qualifiers between a bracket and a `::` or `.` that carries the name on, as
/// in `run() const::{lambda()#1}` and `main.(*Cart).Add`.
fn scope_follows(rest: &str) -> Option<usize> {
    let after = rest.trim_start_matches(" const").trim_start_matches(" volatile");
    (after.starts_with("::") || after.starts_with('.')).then(|| rest.len() - after.len())
}

/// The length of `operator` and its symbol, if `rest` starts with one.
fn operator_length(before: &str, rest: &str) -> Option<usize> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let symbol = rest.strip_prefix("operator")?;
    if before.ends_with(is_word) || symbol.starts_with(is_word) {
        return None;
    }
    let after = symbol
        .strip_prefix("()")
        .unwrap_or_else(|| symbol.trim_start_matches(|c| "<>=!+-*/%^&|~,".contains(c)));
    Some(rest.len() - after.len())
}

/// The length of the bracket that opens `text`, or of all the text if it never closes.
fn bracket_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let (open, close) = match bytes.first() {
        Some(b'(') => (b'(', b')'),
        Some(b'[') => (b'[', b']'),
        Some(b'{') => (b'{', b'}'),
        Some(b'`') => (b'`', b'\''),
        _ => (b'<', b'>'),
    };
    let (mut depth, mut parentheses) = (0_usize, 0_usize);
    for (at, &byte) in bytes.iter().enumerate() {
        // In `<(1 > 2)>` and `<fn() -> T>` only the last `>` closes.
        let is_sign = open == b'<' && (parentheses > 0 || bytes[..at].ends_with(b"-"));
        if byte == open && !is_sign {
            depth += 1;
        } else if byte == close && !is_sign {
            depth = depth.saturating_sub(1);
            if depth == 0 {
                return at + 1;
            }
        } else if byte == b'(' {
            parentheses += 1;
        } else if byte == b')' {
            parentheses = parentheses.saturating_sub(1);
        }
    }
    text.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_only_the_qualified_name() {
        for (raw, name) in [
            ("main", "main"),
            ("_ZN4shop4Cart3addEv", "_ZN4shop4Cart3addEv"),
            ("shop::Cart::add(int, char const*) const &", "shop::Cart::add"),
            ("shop::Cart::add (this=0x1, n=\")\")", "shop::Cart::add"),
            ("std::shared_ptr<a::B> a::make<float, 2>(a::C const&)", "a::make<float, 2>"),
            ("unsigned long const* a::find<int>(int)", "a::find<int>"),
            ("decltype (f(1)) a::call<F>(F&&)", "a::call<F>"),
            ("void (anonymous namespace)::run<int>(int)", "(anonymous namespace)::run<int>"),
            ("`anonymous namespace'::run", "`anonymous namespace'::run"),
            ("a::B::`scalar deleting destructor'", "a::B::`scalar deleting destructor'"),
            ("public: virtual int __cdecl a::B::run(void) const", "a::B::run"),
            ("a::B::operator()(int) const", "a::B::operator()"),
            ("a::B::operator() (this=0x1)", "a::B::operator()"),
            ("a::B::operator[](unsigned long)", "a::B::operator[]"),
            ("a::B::operator bool() const", "a::B::operator bool"),
            ("operator delete[](void*)", "operator delete[]"),
            ("bool a::operator< <int>(int, int)", "a::operator< <int>"),
            ("a::B::operator->() const", "a::B::operator->"),
            (
                "a::f(int) const::{lambda(int)#1}::operator()(int) const",
                "a::f(int) const::{lambda(int)#1}::operator()",
            ),
            (
                "std::function<void (int)>::operator()(int) const",
                "std::function<void (int)>::operator()",
            ),
            ("a::name[abi:cxx11](int) [clone .cold]", "a::name"),
            ("parse [clone .part.0]", "parse"),
            ("a::B::run(std::vector<int, std::alloc", "a::B::run"),
            (
                "<a::B as core::fmt::Display>::fmt::h28abce2fdb9884c2",
                "<a::B as core::fmt::Display>::fmt",
            ),
            ("<fn() -> T as a::Run>::run::{{closure}}", "<fn() -> T as a::Run>::run::{{closure}}"),
            ("main.(*Cart).Add (c=0x0)", "main.(*Cart).Add"),
            ("-[Cue(Fading) fadeTo:over:](self=0x1)", "-[Cue(Fading) fadeTo:over:]"),
            ("__27-[Desk connect:]_block_invoke", "__27-[Desk connect:]_block_invoke"),
            ("closure #1 in Cart.add(item:)", "closure #1 in Cart.add"),
            ("größe(é", "größe"),
            ("", ""),
        ] {
            assert_eq!(function_name(raw), name, "{raw}");
        }
    }
}
