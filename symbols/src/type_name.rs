//! The names of C++ types, from the form in which a program has them at run time.

use symbolic::common::{Language, Name, NameMangling};
use symbolic::demangle::{Demangle, DemangleOptions};

const MAX_BYTES: usize = 1024;

/// From a name such as `N4shop10OutOfStockE`.
pub fn itanium(mangled: &str) -> Option<String> {
    // As the parameter of a function, any type can be demangled.
    parameter(format!("_Z1f{mangled}"))
}

/// From a name such as `.?AVOutOfStock@shop@@`.
pub fn msvc(mangled: &str) -> Option<String> {
    let mangled = mangled.strip_prefix(".?A").or(mangled.strip_prefix('.'))?;
    // A variable has no name of its own among those that the type's back references count.
    let name = demangle(format!("??_R0?A{mangled}@8"))?;
    let name = name.split('`').next()?.trim_end().trim_end_matches("::");
    let keywords = ["class ", "struct ", "union ", "enum "];
    Some(keywords.iter().fold(name.to_owned(), |name, keyword| name.replace(keyword, "")))
}

fn parameter(function: String) -> Option<String> {
    Some(demangle(function)?.strip_prefix("f(")?.strip_suffix(')')?.to_owned())
}

fn demangle(symbol: String) -> Option<String> {
    let symbol = Some(symbol).filter(|symbol| symbol.len() <= MAX_BYTES)?;
    Name::new(symbol, NameMangling::Mangled, Language::Cpp).demangle(DemangleOptions::complete())
}
