//! Function names of C, C++, Rust, Objective-C and Swift.

use std::borrow::Cow;

use super::{is_number, is_numbered, without_brackets};

/// Aliases that linkers, sanitizers and the Swift compiler put before a name.
const PREFIXES: [&str; 15] = [
    "*",
    "IA__",
    "__GI_",
    "__interceptor_trampoline_",
    "__interceptor_",
    "___interceptor_",
    "non-virtual thunk to ",
    "virtual thunk to ",
    "[thunk]:",
    "partial apply for ",
    "protocol witness for ",
    "specialized ",
    "merged ",
    "static ",
    "@objc ",
];

/// What follows a dot in the name of a copy that the optimizer made.
const CLONES: [&str; 9] =
    ["isra", "part", "constprop", "cold", "llvm", "lto_priv", "localalias", "__uniq", "cfi"];

/// How compilers begin the name of a lambda or closure.
const CLOSURES: [&str; 12] = [
    "{lambda",
    "<lambda",
    "'lambda",
    "(lambda",
    "$_",
    "(anonymous class)",
    "(unnamed class)",
    "{{closure}}",
    "{closure",
    "closure$",
    "{async_",
    "async_fn$",
];

/// Operators that would be mistaken for brackets, longest first.
const OPERATORS: [&str; 13] =
    ["<<=", ">>=", "<=>", "->*", "()", "[]", "<<", ">>", "<=", ">=", "->", "<", ">"];

pub(super) fn function(mut name: &str) -> Cow<'_, str> {
    while let Some(rest) = PREFIXES.iter().find_map(|prefix| name.strip_prefix(prefix)) {
        name = rest;
    }
    let is_plain =
        name.bytes().all(|b| b.is_ascii_alphanumeric() || matches!(b, b'_' | b':' | b'~'));
    if is_plain && !name.split(':').any(|scope| !scope.is_empty() && is_unnamed_scope(scope)) {
        return name.into();
    }
    if let Some(method) = objective_c_method(name) {
        return method.into();
    }
    if name.starts_with("closure #") || name.starts_with("implicit closure #") {
        name = name.rsplit(" in ").next().unwrap_or(name);
    }
    let name = with_rust_self_type(name);
    let mut path = Vec::new();
    for segment in segments(&name) {
        if !CLOSURES.iter().any(|closure| segment.starts_with(closure)) {
            path.extend(Some(bare(segment)).filter(|segment| !is_unnamed_scope(segment)));
        } else if !path.is_empty() {
            // A closure counts as the function that holds it.
            break;
        }
    }
    path.join("::").into()
}

/// `-[Class method:]`, also for a category's method and for a block inside a method.
fn objective_c_method(name: &str) -> Option<String> {
    let name = name.trim_start_matches(|c: char| c == '_' || c.is_ascii_digit());
    let end = name.find(']').filter(|_| name.starts_with("-[") || name.starts_with("+["))?;
    Some(without_brackets(&name[..=end], '(', ')'))
}

/// Turns `<Type as Trait>::method` into `Type::method`. A built-in type gives way to the trait.
fn with_rust_self_type(name: &str) -> Cow<'_, str> {
    let first = segments(name).next().unwrap_or_default();
    let inner = first.strip_prefix('<').and_then(|first| first.strip_suffix('>'));
    let Some(inner) = inner.filter(|inner| inner.contains("::")) else { return name.into() };
    let inner = without_brackets(&inner.replace("->", ""), '<', '>');
    let (own, implemented) = inner.split_once(" as ").unwrap_or((&inner, &inner));
    let own = own.trim_start_matches('&').trim_start_matches("mut ").trim_start_matches("dyn ");
    let is_named = own.contains("::") && !own.starts_with(['[', '(']) && !own.contains('{');
    format!("{}{}", if is_named { own } else { implemented }, &name[first.len()..]).into()
}

/// Splits at each `::` outside brackets.
fn segments(name: &str) -> impl Iterator<Item = &str> {
    let mut rest = Some(name);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let bytes = text.as_bytes();
        let mut depth = 0usize;
        for at in operator(text).len()..bytes.len() {
            match bytes[at] {
                b'<' | b'(' | b'[' | b'{' => depth += 1,
                b'>' if bytes[..at].ends_with(b"-") => {}
                b'>' | b')' | b']' | b'}' => depth = depth.saturating_sub(1),
                b':' if depth == 0 && bytes[at..].starts_with(b"::") => {
                    rest = Some(&text[at + 2..]);
                    return Some(&text[..at]);
                }
                _ => {}
            }
        }
        Some(text)
    })
}

/// The start of a segment such as `operator<<`, or nothing.
fn operator(segment: &str) -> &str {
    let symbol = segment
        .strip_prefix("operator")
        .and_then(|rest| OPERATORS.iter().find(|symbol| rest.starts_with(**symbol)));
    &segment[..symbol.map_or(0, |symbol| "operator".len() + symbol.len())]
}

/// One segment without arguments, tags, quotes, symbol version or clone suffix.
fn bare(segment: &str) -> &str {
    if !operator(segment).is_empty() {
        return operator(segment);
    }
    let segment = match segment.rsplit_once('@') {
        // 32-bit Windows adds the size of the arguments.
        Some((name, size)) if is_number(size) => name.strip_prefix(['_', '@']).unwrap_or(name),
        _ => segment,
    };
    let name = segment.split(['<', '(', '[', '{', '@', '$']).next().unwrap_or_default();
    let is_clone = |&(dot, _): &(usize, &str)| {
        let word = name[dot + 1..].split('.').next().unwrap_or_default();
        is_number(word) || CLONES.contains(&word)
    };
    let end = name.match_indices('.').find(is_clone).map_or(name.len(), |(dot, _)| dot);
    name[..end].trim_matches(['`', '\'', ' '])
}

/// Anonymous and inline namespaces, numbered blocks, and Rust's hash.
fn is_unnamed_scope(segment: &str) -> bool {
    let is_hash =
        |digits: &str| digits.len() == 16 && digits.bytes().all(|b| b.is_ascii_hexdigit());
    matches!(segment, "" | "anonymous namespace" | "anonymous-namespace" | "impl" | "__cxx11")
        || ["", "__", "__l", "__ndk", "lts_"].iter().any(|prefix| is_numbered(segment, prefix))
        || segment.starts_with("?A0x")
        || segment.strip_prefix('h').is_some_and(is_hash)
}
