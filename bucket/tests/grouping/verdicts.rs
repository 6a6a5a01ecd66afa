//! Fixes by product and branch, and the verdict that follows from them.

use bucket::fixes::{self, Coverage};
use bucket::{Footing, Situation, compare_versions, verdict};
use crash::{Answer, BucketStatus, Fix, FixState, Release};
use proptest::prelude::*;

fn release(text: &str) -> Release {
    let (product, version) = text.split_once('/').unwrap_or(("till", text));
    Release::new(Some(product), Some(version))
}

/// Such as `1.1.5|office/9|>1.3`, where the last is the release after 1.3.
fn fixes(text: &str) -> Vec<Fix> {
    let fix = |Release { product, version }| match version.as_deref().unwrap().strip_prefix('>') {
        Some(after) => Fix { after: Some(after.into()), ..Fix::new(product.as_deref(), "next") },
        None => Fix::new(product.as_deref(), &version.unwrap()),
    };
    let wanted = Vec::from_iter(text.split('|').map(release).map(fix));
    fixes::adopt(&[], &wanted, &[], &[]).unwrap()
}

fn situation(fixes: Vec<Fix>, crashed: &str) -> Situation {
    Situation {
        release: release(crashed),
        other_versions: Vec::new(),
        footing: Footing::Names { unconfirmed: Vec::new() },
        is_seen_elsewhere: true,
        is_triaged: true,
        status: BucketStatus::Resolved,
        fixes,
        is_after_resolving: false,
        products: Vec::new(),
        versions: vec!["1.3.0".into(), "1.5.0".into(), "1.4.0".into(), "15.0".into()],
        workarounds: vec!["Restart it".into()],
        warnings: Vec::new(),
        facts: Vec::new(),
    }
}

fn told(situation: &Situation) -> String {
    let verdict = verdict(situation);
    verdict.upgrade_to.unwrap_or_else(|| verdict.answer.as_str().to_owned())
}

#[test]
fn each_version_is_told_the_fix_of_its_branch() {
    for (fixed, answers) in [
        ("1.1.5|1.3.0", "1.0.9:1.1.5,1.1.3:1.1.5,1.1.5:regressed,1.1.6:regressed,1.2.0:1.3.0"),
        ("1.1.5|1.3.0", "1.3.0-rc1:1.3.0,1.3:regressed,2.0:regressed,nightly:known,till/:known"),
        ("1.2.0|2.0.3", "1.1:1.2.0,1.3.0:regressed,2.0.1:2.0.3"),
        ("1.1.5|1.1.8", "1.1.3:1.1.8,1.1.5:1.1.8,1.1.9:regressed"),
        ("1.1.5|2.0", "1.2.0:2.0"),
        ("10.0.19.5|10.0.22.3", "10.0.19.6:regressed,10.0.20.1:10.0.22.3"),
        ("1.11 (205)", "1.11 (204):1.11 (205),1.11 (206):regressed,1.11:known,1.12:regressed"),
        ("1.11", "1.11 (1):regressed"),
        ("3.3.0", "office/12.4:known,office/1.0:known,TILL/3.2:3.3.0,/3.2:3.3.0"),
        ("3.3.0|office/13", "office/12.4:13,/3.2:known"),
        (">1.3.0", "1.2:1.4.0,1.3.0 (7):1.4.0,1.3.1:regressed"),
        (">1.5.0", "1.5.0:fixed"),
    ] {
        for (crashed, expected) in answers.split(',').map(|it| it.split_once(':').unwrap()) {
            assert_eq!(told(&situation(fixes(fixed), crashed)), expected, "{fixed} and {crashed}");
        }
    }
}

#[test]
fn a_fix_that_failed_is_not_recommended_and_gives_way_to_the_next() {
    let mut own = fixes("1.1.5|1.3.0");
    assert!(fixes::note_crash(&mut own, &release("1.1.6"), &[]));
    assert!(!fixes::note_crash(&mut own, &release("1.1.7"), &[]), "it is news only once");
    let answers =
        |own: &Vec<Fix>| ["1.1.3", "1.1.6", "1.2"].map(|it| told(&situation(own.clone(), it)));
    assert_eq!(answers(&own), ["1.3.0", "regressed", "1.3.0"]);
    let own = fixes::adopt(&own, &fixes("1.1.5|1.1.8|1.3.0"), &[], &[]).unwrap();
    assert_eq!(answers(&own), ["1.1.8", "1.1.8", "1.3.0"]);
}

#[test]
fn an_unnamed_product_stands_only_for_the_one_that_there_is() {
    for (fixed, crashed) in [("/3.3", "office/12"), ("3.3", "/12")] {
        let alone = situation(fixes(fixed), crashed);
        assert_eq!(told(&alone), "regressed");
        let products = vec!["till".into(), "office".into()];
        assert_eq!(told(&Situation { products, ..alone }), "known");
    }
}

#[test]
fn the_text_of_an_earlier_release_gives_the_fixes_that_it_names() {
    let crashed = [release("1.0"), release("office/9")];
    let read = |text| {
        let own = fixes::adopt(&[], &fixes::read_old(text, &crashed), &crashed, &crashed).unwrap();
        Vec::from_iter(own.iter().map(Fix::to_string)).join(", ")
    };
    assert_eq!(read("1.2"), "office 1.2, till 1.2");
    assert_eq!(read("1.1.5, 1.3"), "office 1.1.5, office 1.3, till 1.1.5, till 1.3");
    assert_eq!(read("Next release"), "the release after office 9, the release after till 1.0");
    assert_eq!(read("soon"), "");
}

const RELEASE: &str = "(till|office)/[12]\\.[0-2]\\.[0-2]( \\([12]\\))?";

fn situations() -> impl Strategy<Value = Situation> {
    let footing = prop_oneof![
        3 => Just(Footing::Names { unconfirmed: Vec::new() }),
        1 => Just(Footing::Offsets { unnamed: vec!["till".into()] }),
        1 => Just(Footing::Weak { why: "No stack.".into(), send: "Send it.".into() }),
    ];
    let listed = |most| prop::collection::vec(RELEASE, 1..most);
    (listed(5), listed(3), RELEASE, footing, any::<[bool; 2]>()).prop_map(
        |(fixed, crashed, own, footing, [is_seen_elsewhere, is_triaged])| {
            let mut all = fixes(&fixed.join("|"));
            for earlier in &crashed[1..] {
                fixes::note_crash(&mut all, &release(earlier), &[]);
            }
            Situation { footing, is_seen_elsewhere, is_triaged, ..situation(all, &own) }
        },
    )
}

proptest! {
    #[test]
    fn an_upgrade_is_later_holds_and_is_the_last_that_is_needed(it in situations()) {
        let answer = verdict(&it);
        prop_assert_eq!(answer.upgrade_to.is_some(), answer.answer == Answer::Fixed);
        if let Some(target) = answer.upgrade_to {
            prop_assert!(compare_versions(&target, it.release.version.as_ref().unwrap()).is_gt());
            prop_assert!(answer.summary.contains(&target));
            let upgraded = Release { version: Some(target), ..it.release };
            match fixes::coverage(&it.fixes, &upgraded, &[]) {
                Coverage::Has(at) => prop_assert_eq!(it.fixes[at].state, FixState::Holds),
                other => prop_assert!(false, "{other:?}"),
            }
        }
    }

    #[test]
    fn other_products_and_the_order_of_fixes_change_nothing(it in situations()) {
        let mut own = it.clone();
        own.fixes.retain(|fix| fix.product == it.release.product);
        own.fixes.reverse();
        prop_assume!(!own.fixes.is_empty());
        prop_assert_eq!(told(&own), told(&it));
    }

    #[test]
    fn nothing_is_known_without_evidence(it in situations()) {
        let answer = verdict(&it);
        let is_known = it.is_seen_elsewhere || it.is_triaged;
        match it.footing {
            Footing::Weak { .. } => prop_assert_eq!(answer.answer, Answer::Unsure),
            Footing::Offsets { .. } if !is_known => prop_assert_eq!(answer.answer, Answer::Unsure),
            _ => prop_assert_eq!(answer.answer == Answer::New, !is_known),
        }
        let says_known = !matches!(answer.answer, Answer::New | Answer::Unsure);
        prop_assert_eq!(answer.summary.contains("Restart it"), says_known);
        prop_assert!(answer.doubts.iter().all(|doubt| answer.summary.contains(doubt)));
    }
}
