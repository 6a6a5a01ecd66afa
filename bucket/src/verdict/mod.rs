//! What to tell the sender of a crash. The API, the pages and the command line all show this.

mod footing;

use crash::{Answer, BucketStatus, Fix, FixState, Release, Verdict, Version};
pub use footing::Footing;

use crate::fixes::{self, Coverage};

/// All that a verdict depends on. Its texts go to a customer as they are.
#[derive(Clone, Debug)]
pub struct Situation {
    pub release: Release,
    /// Further versions that the same build was sent as, if no label has chosen among them.
    pub other_versions: Vec<String>,
    pub footing: Footing,
    /// Whether another upload has another crash in the bucket.
    pub is_seen_elsewhere: bool,
    pub is_triaged: bool,
    pub status: BucketStatus,
    pub fixes: Vec<Fix>,
    /// Whether it happened after the bucket was resolved without a version.
    pub is_after_resolving: bool,
    /// Those that the bucket's crashes name.
    pub products: Vec<String>,
    /// The versions of its product that exist, for a fix in the next release.
    pub versions: Vec<String>,
    pub workarounds: Vec<String>,
    /// Sentences on its labels.
    pub warnings: Vec<String>,
    /// What identifies the crash, each with a name.
    pub facts: Vec<(&'static str, String)>,
}

pub fn verdict(situation: &Situation) -> Verdict {
    let Situation { footing, is_seen_elsewhere, is_triaged, .. } = situation;
    let is_known = *is_seen_elsewhere || *is_triaged;
    let mut verdict = match footing {
        Footing::Weak { why, send } => unsure(why, send),
        Footing::Offsets { unnamed } if !is_known => unsure(
            "The frames have no names, so this may be a known problem in another build.",
            &format!("Send the symbols of {}.", unnamed.join(", ")),
        ),
        _ if !is_known => say(Answer::New, "New problem", "No other crash matches this one."),
        _ => Verdict { workarounds: situation.workarounds.clone(), ..known(situation) },
    };
    if let Footing::Offsets { unnamed } = footing
        && verdict.answer == Answer::Known
        && situation.fixes.is_empty()
    {
        // With names it may turn out to be a bug that has a fix.
        verdict.headline = "Known problem, without symbols".to_owned();
        verdict.advice.push(format!("Send the symbols of {}.", unnamed.join(", ")));
    }
    verdict.doubts.extend(match footing {
        Footing::Offsets { unnamed } if is_known => Some(format!(
            "The symbols of {} are missing. It matches by its place in the same build.",
            unnamed.join(", ")
        )),
        Footing::Names { unconfirmed } if !unconfirmed.is_empty() => Some(format!(
            "The symbols of {} were picked by name, and may be another build's.",
            unconfirmed.join(", ")
        )),
        _ => None,
    });
    if is_known && !situation.other_versions.is_empty() {
        let others = situation.other_versions.join(" and ");
        verdict.doubts.push(format!("The same build was also sent as {others}."));
    }
    verdict.doubts.extend(situation.warnings.iter().cloned());
    Verdict { summary: summary(&verdict, &situation.facts), ..verdict }
}

fn say(answer: Answer, headline: &str, advice: &str) -> Verdict {
    Verdict {
        answer,
        upgrade_to: None,
        headline: headline.to_owned(),
        advice: vec![advice.to_owned()],
        doubts: Vec::new(),
        workarounds: Vec::new(),
        summary: String::new(),
    }
}

fn unsure(why: &str, send: &str) -> Verdict {
    let verdict = say(Answer::Unsure, "Unsure: too little to tell", send);
    Verdict { doubts: vec![why.to_owned()], ..verdict }
}

fn known(situation: &Situation) -> Verdict {
    const BACK: &str = "Regressed: back after a fix";
    let Situation { release, status, fixes, products, .. } = situation;
    let open = |advice: &str| say(Answer::Known, "Known problem, no fix yet", advice);
    let own = fixes::for_product(fixes, release.product.as_deref(), products);
    let holding = Vec::from_iter(own.iter().map(|it| it.1).filter(|fix| fix.state.holds()));
    let has_fix = |version: &String| {
        let other = Release { version: Some(version.clone()), ..release.clone() };
        matches!(fixes::coverage(fixes, &other, products), Coverage::Has(_))
    };
    let coverage = match fixes::coverage(fixes, release, products) {
        Coverage::Lacks(_) if situation.other_versions.iter().any(has_fix) => Coverage::Unclear,
        coverage => coverage,
    };
    match coverage {
        Coverage::Has(at) => {
            let advice = format!("This crash is from {release}, which should have had the fix.");
            let doubts = (fixes[at].state == FixState::Holds)
                .then(|| "It may be a build from before the fix, with the same number.".to_owned());
            Verdict { doubts: Vec::from_iter(doubts), ..say(Answer::Regressed, BACK, &advice) }
        }
        Coverage::Lacks(Some(at)) => {
            let is_last = own.last().is_some_and(|last| last.0 == at);
            fixed(situation, &fixes[at], is_last)
        }
        Coverage::Unclear if !holding.is_empty() => {
            let places = Vec::from_iter(holding.iter().map(|fix| fix.place())).join(" and ");
            let doubt = "Without it there is no telling whether an upgrade would help.";
            let advice = "Say exactly which version is installed, with its build number.";
            let headline = format!("Known problem, with a fix in {places}");
            Verdict { doubts: vec![doubt.to_owned()], ..say(Answer::Known, &headline, advice) }
        }
        Coverage::Lacks(None) | Coverage::Unclear => {
            open("An earlier fix did not hold, so an upgrade may not help.")
        }
        Coverage::NoFix if situation.is_after_resolving => {
            say(Answer::Regressed, BACK, "This crash happened after the problem was fixed.")
        }
        Coverage::NoFix if *status != BucketStatus::Resolved => open("It has been seen before."),
        Coverage::NoFix if fixes.is_empty() => Verdict {
            doubts: vec!["The version that has the fix is not recorded.".to_owned()],
            ..say(Answer::Fixed, "Known problem, fixed", "Upgrade to the latest version.")
        },
        Coverage::NoFix => match &release.product {
            Some(product) => open(&format!("No fix is recorded for {product}.")),
            None => say(Answer::Known, "Known problem", "Say which product and version crashed."),
        },
    }
}

fn fixed(Situation { release, versions, .. }: &Situation, fix: &Fix, is_last: bool) -> Verdict {
    let upgrade_to = match fix.after.as_deref().and_then(Version::of_label) {
        Some(after) => {
            let all = versions.iter().filter_map(|it| Some((Version::of_label(it)?, it)));
            all.filter(|(it, _)| it.may_follow(&after)).min().map(|it| it.1.clone())
        }
        None => Some(fix.version.clone()),
    };
    // On a branch, a later version can lack the fix again.
    let advice = match (&upgrade_to, is_last) {
        (Some(version), true) => format!("upgrade to {version} or later"),
        (Some(version), false) => format!("upgrade to {version}"),
        (None, _) => "upgrade when that is out".to_owned(),
    };
    let headline = format!("Known problem, fixed in {}", upgrade_to.clone().unwrap_or(fix.place()));
    let advice = format!("This crash is from {release}: {advice}.");
    let doubt =
        |version| format!("Version {version} had crashed like this when the fix was recorded.");
    let doubts = Vec::from_iter(fix.crashed_in.iter().map(doubt));
    Verdict { upgrade_to, doubts, ..say(Answer::Fixed, &headline, &advice) }
}

fn summary(verdict: &Verdict, facts: &[(&str, String)]) -> String {
    let Verdict { headline, advice, doubts, workarounds, .. } = verdict;
    let workarounds = workarounds.iter().map(|text| format!("Workaround: {text}\n"));
    let facts = facts.iter().filter(|(_, value)| !value.trim().is_empty());
    let facts = facts.map(|(name, value)| format!("{name}: {}\n", value.trim()));
    let sentences = [&advice[..], doubts].concat().join(" ");
    format!("{headline}\n{sentences}\n{}", String::from_iter(workarounds.chain(facts)))
}
