//! A crash as grouping sees it.

use std::borrow::Cow;

use crash::{Assertion, Crash, Frame};

/// Which release's signatures to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    /// Version 1, which went by the native frames and not by the cause. Stored buckets have these.
    #[cfg_attr(not(feature = "server"), expect(dead_code))]
    First,
    Current,
}

pub(crate) struct Subject<'a> {
    pub crash: Cow<'a, Crash>,
    pub scheme: Scheme,
    /// The function that a failed assertion names.
    pub asserting: Option<Frame>,
}

impl<'a> Subject<'a> {
    pub fn new(crash: &'a Crash, scheme: Scheme) -> Self {
        let crash = crash.without_borrowed();
        let message = crash.message.as_deref().filter(|_| scheme == Scheme::Current);
        let asserting = message.and_then(Assertion::in_message).and_then(|it| {
            let function = declared_name(it.function?).replace("{anonymous}::", "");
            Some(Frame { file: it.file.map(Into::into), line: it.line, ..Frame::named(function) })
        });
        Self { crash, scheme, asserting }
    }

    pub fn is_current(&self) -> bool {
        self.scheme == Scheme::Current
    }
}

/// The qualified name in a declaration. A lambda's gives the function that holds it.
fn declared_name(declaration: &str) -> &str {
    let (mut start, mut depth) = (0, 0usize);
    for (at, c) in declaration.char_indices() {
        let rest = &declaration[at..];
        if depth == 0 && rest.starts_with("operator") && declaration[..at].ends_with([':', ' ']) {
            let symbol = rest.strip_prefix("operator()").or(rest.strip_prefix("operator"));
            let after = symbol.and_then(|it| Some(&it[it.find('(')?..])).unwrap_or_default();
            return &declaration[start..declaration.len() - after.len()];
        }
        match c {
            '(' if depth == 0 && !rest.starts_with("(anonymous") => return &declaration[start..at],
            '<' | '(' => depth += 1,
            '>' | ')' => depth = depth.saturating_sub(1),
            ' ' | '*' | '&' if depth == 0 => start = at + 1,
            _ => {}
        }
    }
    &declaration[start..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_declaration_gives_its_name() {
        for (declaration, name) in [
            ("add", "add"),
            ("static const char *a::B::f(int) const", "a::B::f"),
            ("std::map<int, int>& a::R<T>::at(size_t) [with T = int]", "a::R<T>::at"),
            ("void (anonymous namespace)::f()", "(anonymous namespace)::f"),
            ("a::run()::<lambda(int)>", "a::run"),
            ("bool a::B::operator<(const B&)", "a::B::operator<"),
            ("int a::B::operator()(int)", "a::B::operator()"),
        ] {
            assert_eq!(declared_name(declaration), name);
        }
    }
}
