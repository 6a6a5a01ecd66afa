//! Who owns a crash when no rule says.

use crate::{crash, fingerprint};

#[test]
fn the_topmost_frame_of_the_program_decides() {
    for (format, stack, expected) in [
        ("minidump", "ntdll.dll!+0x10; till.exe!shop::Cart::add; till.exe!ui::click", "shop"),
        ("core", "libc.so.6!strlen; libglib-2.0.so.0!g_strdup; libcart.so.2!cart_add", "libcart"),
        ("core", "till!Cart::add", "till"),
        ("core", "till!(anonymous namespace)::add", "till"),
        ("core", "Till.exe!+0x10", "till"),
        ("core", "ntdll.dll!+0x10", "ntdll"),
        ("gdb", "cart_add at src/cart.c", "cart"),
        ("rust", "core::option::unwrap_failed; <shop::Cart as core::ops::Add>::add", "shop"),
        ("java", "java.util.HashMap.get; com.example.shop.Cart$Line.add", "com.example.shop"),
        ("dotnet", "System.String.Trim; Shop.Carts.Cart..ctor", "Shop.Carts"),
        ("go", "runtime.mapassign; a.org/shop/cart.(*Cart).Add", "a.org/shop/cart"),
        ("python", "get at /v/lib/python3.12/site-packages/feed/http/api.py", "feed"),
        ("python", "add at /srv/shop/cart.py", "shop"),
        ("python", "add at cart.py", "cart"),
        ("node", "get at /srv/node_modules/@shop/feed/index.js", "@shop/feed"),
        ("python", "add at /opt/shop-4.2.0/cart.py", "shop"),
        ("node", "add at /opt/shop-4.2.0/cart.js", "cart"),
        ("node", "add at /srv/blue/cart.js", "cart"),
        ("node", "add at /opt/shop-4.2.0/src/billing/cart.js", "billing"),
        ("node", "add at /opt/shop-v4.3/index.js", "shop"),
        ("node", "add at /srv/shop/releases/20260114/index.js", "shop"),
        ("kernel", "memcpy; ring!ring_pop", "ring"),
        ("kernel", "vfs_read", "kernel"),
        ("core", "", "unknown"),
    ] {
        assert_eq!(fingerprint(&crash(format, "", stack)).component, expected, "{stack}");
    }
}

#[test]
fn an_overflow_has_one_owner_wherever_it_was_cut() {
    for stack in ["log::pad; b::f; a::g; b::f; a::g; b::f", "a::g; b::f; a::g; b::f; a::g"] {
        assert_eq!(fingerprint(&crash("core", "stack-overflow", stack)).component, "a");
    }
}
