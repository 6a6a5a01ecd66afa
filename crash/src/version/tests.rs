use proptest::prelude::*;

use super::*;

#[test]
fn versions_ascend() {
    let versions = "0.9|1.0.2|1.0.2a|1.0.2w|1.9|1.10|1.11|1.11 (9)|1.11+10|1.11 build 205|1.11.1 (1)|\
        2.0~git1|2.0-SNAPSHOT|2.0a1|2.0-alpha.2|2.0-beta|2.0.0-rc1|2.0-rc.2|2.0-rc10|2.0|2.0-hotfix|\
        2.0-3|2.0-12|2.0.1|10.0.19041.1|99999999999999999999999";
    let versions: Vec<_> = versions.split('|').collect();
    for (i, a) in versions.iter().enumerate() {
        assert!(Version::parse(a).is_ok(), "{a}");
        for (j, b) in versions.iter().enumerate() {
            assert_eq!(compare_versions(a, b), i.cmp(&j), "{a} and {b}");
        }
    }
}

#[test]
fn spellings_of_one_version_are_equal() {
    for other in ["4.2.0", "v4.2", " V4.02 ", "4.2.0+build.7", "4.2 (x64)", "4.2.0.Final"] {
        assert_eq!(compare_versions("4.2", other), Ordering::Equal, "{other}");
    }
    for other in ["4.2.0+7", "4.2 build 7", "Till 4.2 (Build 007)"] {
        assert_eq!(compare_versions("4.2 (7)", other), Ordering::Equal, "{other}");
    }
}

#[test]
fn a_person_has_to_give_one_version() {
    for text in [
        "7",
        "v7",
        "build 77",
        "2024 R2",
        "8u301",
        "4.2 SP1",
        "4.2 beta 2",
        "2026-12-01",
        "till@1.2.0",
    ] {
        assert!(Version::parse(text).is_ok(), "{text}");
    }
    let stray = |word: &str| NotAVersion::Stray(word.to_owned());
    for (text, why) in [
        ("next release", NotAVersion::NoNumber),
        ("3f9a2c1", NotAVersion::Commit),
        ("1.1.5, 1.3.0", NotAVersion::Several),
        ("1.1.5 and v1.3.0", NotAVersion::Several),
        ("1.1.5/1.3.0", NotAVersion::Several),
        ("4, 5", stray(",")),
        (">= 1.2", stray(">")),
        ("after 1.2", stray("after")),
        ("1.2 (maybe)", stray("maybe")),
        ("NAV-123", stray("nav")),
        ("PR4512", stray("pr")),
        ("1.2.x", stray("x")),
    ] {
        assert_eq!(Version::parse(text), Err(why), "{text}");
    }
    assert_eq!(Version::of_label("Till 4.2"), Version::parse("4.2").ok());
    assert_eq!(["", "nightly", "g3f9a2c1-dirty"].map(Version::of_label), [None, None, None]);
}

const VERSIONS: &str =
    "v?[0-2](\\.[0-2]){0,3}(-rc[12]|-beta|a|~1|-3|\\.final)?( \\([0-2]\\)|\\+[0-2g])?";

proptest! {
    #[test]
    fn the_order_is_total(mut all in prop::collection::vec(prop_oneof![VERSIONS, ".{0,8}"], 3)) {
        all.sort_by(|a, b| compare_versions(a, b));
        for (a, b) in [(0, 1), (1, 2), (0, 2)].map(|(a, b)| (&all[a], &all[b])) {
            prop_assert!(compare_versions(a, b).is_le());
            prop_assert_eq!(compare_versions(a, b), compare_versions(b, a).reverse());
            prop_assert!(Version::parse(a).is_err() || Version::parse(a).ok() == Version::of_label(a));
        }
    }

    #[test]
    fn numbers_decide_and_then_builds(a: [u8; 4], b: [u8; 4], same in 0..4_usize) {
        let b: [u8; 4] = std::array::from_fn(|at| if at < same { a[at] } else { b[at] });
        let text = |[major, minor, patch, build]: [u8; 4]| format!("{major}.{minor}.{patch} ({build})");
        prop_assert_eq!(compare_versions(&text(a), &text(b)), a.cmp(&b));
    }
}
