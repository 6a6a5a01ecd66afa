//! From a linker's symbol to the name that a frame shows.

use symbolic::common::{Language, Name};
use symbolic::demangle::{Demangle, DemangleOptions};

/// What a compiler appends to its copies and pieces of a function, and a linker to its versions.
const SUFFIXES: [&str; 8] =
    [".cold", ".isra.", ".part.", ".constprop.", ".lto_priv.", ".llvm.", "@@", "@GLIBC"];

/// Swift's demangler recurses without a limit, up to once for each byte. So a symbol longer than
/// the first of these gets a stack of its own, and one longer than the second is left mangled.
const SHORT_SWIFT_BYTES: usize = 128;
const MAX_SWIFT_BYTES: usize = 2048;
const SWIFT_STACK_BYTES: usize = 32 << 20;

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
    let mangled = Name::from(symbol);
    let demangle = || mangled.demangle(DemangleOptions::name_only());
    let name = match symbol.len() {
        ..=SHORT_SWIFT_BYTES => demangle(),
        _ if mangled.detect_language() != Language::Swift => demangle(),
        length if length <= MAX_SWIFT_BYTES => std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(SWIFT_STACK_BYTES);
            thread.spawn_scoped(scope, demangle).ok()?.join().ok()?
        }),
        _ => None,
    };
    Some(parse::function_name(&name?).into())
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

    #[test]
    fn a_deeply_nested_swift_name_does_not_overflow_the_stack() {
        let nested = |depth| format!("$s1a{}1fyyF", "1bV".repeat(depth));
        assert!(demangled(&nested(600)).is_some_and(|name| name.ends_with("b.b.f")));
        assert_eq!(demangled(&nested(100_000)), None);
        assert!(demangled(&format!("$s1a1bV{}D", "Sg".repeat(1000))).is_some());
    }
}
