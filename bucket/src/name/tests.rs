//! Each runtime's spellings, and the one name they come to.

use super::*;

#[track_caller]
fn check(runtime: Runtime, expected: &str, spellings: &[&str]) {
    for spelling in spellings {
        let frame = Frame::named(*spelling);
        assert_eq!(function(&frame, runtime).as_deref(), Some(expected), "{spelling}");
    }
}

#[test]
fn c_aliases_and_clones() {
    let spellings = [
        "scan",
        "IA__scan",
        "*__GI_scan",
        "__interceptor_scan",
        "scan.isra.0",
        "scan.part.3.constprop.1",
        "scan.cold",
        "scan.llvm.1234567",
        "scan.17",
        "scan [clone .cold]",
        "scan@plt",
        "scan@@LIB_2.1",
        "_scan@8",
        "scan$fin$0",
    ];
    check(Runtime::Native, "scan", &spellings);
}

#[test]
fn cpp_from_three_compilers() {
    let spellings = [
        "shop::Cart<int, std::pair<a::b, void (*)(int)> >::add<3>",
        "shop::(anonymous namespace)::Cart::add",
        "shop::`anonymous namespace'::Cart::add",
        "shop::{anonymous}::Cart::add[abi:cxx11]",
        "shop::Cart::add(int) const::{lambda(int)#2}::operator()",
        "shop::Cart::add(int)::$_0::operator()",
        "shop::Cart::add()::'lambda0'(int)::operator()",
        "shop::Cart::add::<lambda_1>::operator()",
        "shop::Cart::add::__l2::<lambda_3fa9>::operator()",
        "`shop::Cart::add'::`2'::<lambda_1>::operator()",
        "non-virtual thunk to shop::Cart::add",
    ];
    check(Runtime::Native, "shop::Cart::add", &spellings);
}

#[test]
fn operators_stay_apart() {
    check(Runtime::Native, "a::operator<<", &["a::operator<<", "a<b>::operator<< <int>"]);
    check(Runtime::Native, "a::operator<", &["a::operator<"]);
    check(Runtime::Native, "a::operator()", &["a<int>::operator()"]);
    check(Runtime::Native, "a::operator->", &["a::operator->"]);
    check(Runtime::Native, "a::operator==", &["a::operator=="]);
    check(Runtime::Native, "operator new", &["operator new[]"]);
}

#[test]
fn rust_in_both_manglings() {
    let spellings = [
        "shop::Cart::add::h0123456789abcdef",
        "shop::Cart<T>::add::{{closure}}",
        "<shop::Cart<u8>>::add::<fn() -> u8>::{closure#0}",
        "<shop::Cart<T> as core::ops::Add<a::B>>::add",
        "<&mut shop::Cart as core::ops::Add>::add",
        "<T as shop::Cart>::add",
        "shop[1a2b3c]::Cart::add::closure$0",
    ];
    check(Runtime::Native, "shop::Cart::add", &spellings);
}

#[test]
fn apple_languages() {
    let spellings = ["-[Desk(Net) open:]", "__27-[Desk open:]_block_invoke_2"];
    check(Runtime::Native, "-[Desk open:]", &spellings);
    let spellings = ["specialized Desk.open(_:)", "closure #1 in closure #2 in Desk.open(at:)"];
    check(Runtime::Native, "Desk.open", &spellings);
}

#[test]
fn jvm_languages() {
    let spellings = [
        "app//a.Cart.add",
        "shop@1.2/a.Cart.add",
        "a.Cart.lambda$add$12",
        "a.Cart$3.add",
        "a.Cart$$EnhancerBySpringCGLIB$$7be01c4a.add",
        "a.Cart.add$default",
        "a.Cart.add-LRDsOJo",
        "a.Cart.add$lambda-3",
        "a.Cart.$anonfun$add$1",
    ];
    check(Runtime::Jvm, "a.Cart.add", &spellings);
    let spellings = ["a.Cart$$Lambda$14/0x0000000800c03000.run", "a.Cart$$Lambda$2/1831932724.run"];
    check(Runtime::Jvm, "a.Cart$$Lambda.run", &spellings);
    check(Runtime::Jvm, "$Proxy.add", &["$Proxy12.add"]);
}

#[test]
fn dotnet_generated_code() {
    let spellings = [
        "Shop.Cart`1.Add[T]",
        "Shop.Cart<T>.Add",
        "Shop.Cart.<Add>d__12.MoveNext",
        "Shop.Cart+<Add>d__3.MoveNext",
        "Shop.Cart.<>c__DisplayClass9_0.<Add>b__1",
        "Shop.Cart.<>c.<<Add>b__0>d.MoveNext",
    ];
    check(Runtime::Dotnet, "Shop.Cart.Add", &spellings);
}

#[test]
fn go_closures_and_generics() {
    let spellings = [
        "a.org/shop.(*Cart).Add",
        "a.org/shop.(*Cart[...]).Add.func1.2",
        "a.org/shop.Cart.Add-fm",
        "a.org/shop.Cart.Add.gowrap1",
    ];
    check(Runtime::Go, "a.org/shop.Cart.Add", &spellings);
}

#[test]
fn scripts_are_qualified_by_their_file() {
    let name = |name, file| managed::script(name, Some(file)).unwrap();
    assert_eq!(name(Some("load"), r"C:\shop\cart.py"), "cart.load");
    assert_eq!(name(Some("load"), "/srv/shop/__init__.py"), "shop.load");
    assert_eq!(name(Some("async Object.load [as get]"), "/srv/cart.3f2a.js"), "cart.load");
    assert_eq!(name(None, "/srv/cart.js"), "cart.<anonymous>");
}

#[test]
fn modules_lose_version_and_extension() {
    for (file, expected) in [
        ("libc-2.23.so", "libc"),
        ("libstdc++.so.6.0.30", "libstdc++"),
        ("libgtk-x11-2.0.so.0", "libgtk-x11"),
        ("libz.1.2.dylib", "libz"),
        ("KERNELBASE.DLL", "kernelbase"),
        ("Shop.Core.dll", "shop.core"),
        ("till", "till"),
    ] {
        assert_eq!(module(file), expected);
    }
}

#[test]
fn messages_lose_their_values() {
    assert_eq!(message("no row 17 in 'price list' at /srv/a\nmore"), "no row _ in _ at _");
}
