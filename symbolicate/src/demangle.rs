//! From a linker's symbol to the name that a frame shows.

use symbolic::common::Name;
use symbolic::demangle::{Demangle, DemangleOptions};

/// What a compiler appends to its copies and pieces of a function, and a linker to its versions.
const SUFFIXES: [&str; 8] =
    [".cold", ".isra.", ".part.", ".constprop.", ".lto_priv.", ".llvm.", "@@", "@GLIBC"];

/// The name of a function in a symbol file, or none for a placeholder that a converter made up.
pub fn function_name(symbol: &str) -> Option<String> {
    let placeholder = ["<unknown", "<name omitted>", "<."].iter().any(|p| symbol.starts_with(p));
    if placeholder || symbol.is_empty() || symbol == "?" {
        return None;
    }
    Some(demangled(symbol).unwrap_or_else(|| parse::function_name(without_suffix(symbol)).into()))
}

/// Demangles C++ (Itanium and MSVC), Rust and Swift. Gives none for any other name.
pub fn demangled(symbol: &str) -> Option<String> {
    let symbol = match symbol.bytes().next()? {
        b'?' => symbol,
        b'_' | b'$' => without_suffix(symbol),
        _ => return None,
    };
    let name = Name::from(symbol).demangle(DemangleOptions::name_only())?;
    Some(parse::function_name(&name).into())
}

fn without_suffix(symbol: &str) -> &str {
    if symbol.contains([' ', ':', '?']) {
        return symbol;
    }
    let end = SUFFIXES.iter().filter_map(|suffix| symbol.find(suffix)).min();
    end.filter(|&end| end > 0).map_or(symbol, |end| &symbol[..end])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_language_gives_a_qualified_name_without_parameters() {
        for (symbol, name) in [
            ("_ZN4shop4Cart3addEi", "shop::Cart::add"),
            ("_ZN4shop4Cart3addEi.cold", "shop::Cart::add"),
            ("?add@Cart@shop@@QEAAXH@Z", "shop::Cart::add"),
            ("_ZN4shop4cart3add17h0123456789abcdefE", "shop::cart::add"),
            ("_RNvNtCs1234_4shop4cart3add", "shop::cart::add"),
            ("$s4shop4CartC3addyyF", "Cart.add"),
            ("shop::Cart::add(int) const", "shop::Cart::add"),
            ("add_item.constprop.0.isra.0", "add_item"),
            ("pthread_kill@@GLIBC_2.34", "pthread_kill"),
            ("__libc_start_main", "__libc_start_main"),
        ] {
            assert_eq!(function_name(symbol).as_deref(), Some(name), "{symbol}");
        }
        assert_eq!(function_name("<unknown in libc.so.6>"), None);
    }
}
