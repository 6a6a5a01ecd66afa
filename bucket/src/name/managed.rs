//! Function names of the JVM, .NET, Go, Python and JavaScript. In each, a lambda counts as the
//! function that holds it.

use std::borrow::Cow;

use super::{file_stem, is_number, is_numbered, without_brackets};

pub(super) fn jvm(name: &str) -> Cow<'_, str> {
    if !name.contains(['$', '/', '-']) {
        return name.into();
    }
    let Some((class, method)) = name.rsplit_once('.') else { return name.into() };
    // A module or class loader comes before a slash, and a hidden class's address after one.
    let is_name = |part: &&str| !part.starts_with(|c: char| c.is_ascii_digit());
    let class = class.rsplit('/').find(is_name).unwrap_or(class);
    format!("{}.{}", jvm_class(class), jvm_method(method)).into()
}

/// Generated classes keep a mark without numbers, by which the rules know them.
fn jvm_class(class: &str) -> String {
    let (class, generated) = class.split_once("$$").unwrap_or((class, ""));
    let mark = ["Lambda", "ExternalSyntheticLambda", "FastClass"]
        .into_iter()
        .find(|mark| generated.starts_with(mark));
    let parts = class.split('$').filter(|part| !is_number(part)).map(|part| {
        let is_counted = is_numbered(part, "Proxy") || part.contains("__");
        if is_counted { part.trim_end_matches(|c: char| c.is_ascii_digit()) } else { part }
    });
    parts.chain(mark.into_iter().flat_map(|mark| ["", mark])).collect::<Vec<_>>().join("$")
}

fn jvm_method(method: &str) -> &str {
    if method.starts_with("access$") {
        return "access$";
    }
    let is_written = |part: &&str| !matches!(*part, "" | "lambda" | "anonfun");
    method.split(['$', '-']).find(is_written).unwrap_or(method)
}

pub(super) fn dotnet(name: &str) -> String {
    let mut name = without_brackets(name, '[', ']').replace('+', ".");
    // The compiler names a lambda, local function or state machine `<Holder>` plus a number.
    if let Some((class, generated)) = name.split_once(".<") {
        let holder = generated.split('<').filter_map(|part| part.split_once('>'));
        if let Some(holder) = holder.map(|(holder, _)| holder).find(|holder| !holder.is_empty()) {
            name = format!("{class}.{holder}");
        }
    }
    let name = without_brackets(&name, '<', '>');
    let without_arity = name.split('.').map(|part| part.split('`').next().unwrap_or(part));
    without_arity.collect::<Vec<_>>().join(".")
}

pub(super) fn go(name: &str) -> String {
    let name = without_brackets(name, '[', ']').replace(['(', '*', ')'], "");
    let mut name = name.trim_end_matches("-fm");
    while let Some((holder, last)) = name.rsplit_once(['.', '-']) {
        let is_closure = ["", "func", "gowrap", "deferwrap", "range"]
            .iter()
            .any(|prefix| is_numbered(last, prefix));
        if !is_closure || !holder.contains('.') {
            break;
        }
        name = holder;
    }
    name.to_owned()
}

/// Scripts print a function without its module, so the file's name stands in for that.
pub(super) fn script(function: Option<&str>, file: Option<&str>) -> Option<String> {
    let mut name = function.unwrap_or("<anonymous>");
    for prefix in ["async ", "new ", "Object.", "Function.", "module.", "exports."] {
        name = name.strip_prefix(prefix).unwrap_or(name);
    }
    let name = name.split(" [as ").next().unwrap_or(name);
    match file {
        Some(file) if !name.contains('.') => Some(format!("{}.{name}", file_stem(file))),
        _ => function.map(|_| name.to_owned()),
    }
}
