//! What tells the crashes of one signature apart, and how a split of them is remembered.

use std::collections::HashSet;

use crash::{BucketId, Crash, CrashId};
use serde::{Deserialize, Serialize};

use crate::rules::Rules;
use crate::signature::distinct;
use crate::stack::Stack;
use crate::subject::{Scheme, Subject};
use crate::wording;

const MAX_CALLERS: u8 = 8;
/// Ends the title of a bucket whose difference cannot be put in words.
pub(crate) const SPLIT_OFF: &str = "split off";

/// One respect in which two crashes can differ. These are stored, so their meaning never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Respect {
    Cause,
    /// The message, without values or names.
    Wording,
    /// So many of the program's top frames.
    Frames(u8),
    Product,
    /// The message, without its numbers.
    Text,
    Line,
    /// Which crash it is, for those that nothing else tells apart.
    Id,
}

/// The crashes of a signature that agree in some respects have a signature of their own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Split {
    /// The key of the signature that they would have otherwise.
    pub of: BucketId,
    /// Empty for all of its crashes.
    pub by: Vec<Respect>,
    /// In milliseconds. A later split divides only what the earlier ones have left.
    pub at: i64,
}

impl Split {
    /// The key that this split would have made for such a crash.
    pub fn key(&self, variant: &Variant) -> BucketId {
        let values = self.by.iter().map(|&respect| (respect, variant.value(respect)));
        let values = serde_json::json!(Vec::from_iter(values));
        BucketId::of_signature(&format!("split {} {values}", self.of))
    }
}

/// A crash in all those respects. The user's rules play no part, so a split outlasts them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Variant {
    pub id: CrashId,
    pub cause: String,
    pub wording: String,
    /// The program's own, innermost first.
    pub frames: Vec<String>,
    product: String,
    text: String,
    line: String,
}

impl Variant {
    pub fn of(id: CrashId, crash: &Crash) -> Self {
        let (subject, rules) = (Subject::new(crash, Scheme::Current), Rules::default());
        let (crash, stack) = (&*subject.crash, Stack::new(&subject, &rules));
        let own = distinct(stack.own(), MAX_CALLERS.into());
        let own = if own.is_empty() { distinct(stack.inside(), MAX_CALLERS.into()) } else { own };
        let message = crash.own_words().and_then(|it| it.lines().next()).unwrap_or_default();
        let asserted =
            crate::cause::assertion(crash).map(|it| crate::name::shortened(it.expression));
        let message = asserted.unwrap_or(message);
        let line = own.first().and_then(|&at| stack.calls[at].source_line());
        let cause = crash.failure().map(crash::Failure::as_str);
        let words = message.split(' ').filter(|it| !it.contains(|c: char| c.is_ascii_digit()));
        Self {
            id,
            // Whether an exception was caught is no part of its bug.
            cause: cause.filter(|_| crash.exception.is_none()).unwrap_or_default().to_owned(),
            wording: asserted.map_or_else(|| wording::outline(message), Into::into),
            frames: own.iter().map(|&at| stack.calls[at].label(crash)).collect(),
            product: crash.product.clone().unwrap_or_default(),
            text: Vec::from_iter(words).join(" "),
            line: line.unwrap_or_default(),
        }
    }

    /// For a crash whose details are only in an archive.
    pub fn unknown(id: CrashId) -> Self {
        Self { id, ..Self::default() }
    }

    fn value(&self, respect: Respect) -> String {
        match respect {
            Respect::Cause => self.cause.clone(),
            Respect::Wording => self.wording.clone(),
            Respect::Frames(count) => {
                self.frames[..self.frames.len().min(count.into())].join(" | ")
            }
            Respect::Product => self.product.clone(),
            Respect::Text => self.text.clone(),
            Respect::Line => self.line.clone(),
            Respect::Id => self.id.to_string(),
        }
    }

    fn values(&self, respects: &[Respect]) -> Vec<String> {
        respects.iter().map(|&respect| self.value(respect)).collect()
    }

    /// What to add to a signature, to title the crashes that are like this one. It quotes no name.
    pub(crate) fn mark(&self, by: &[Respect]) -> String {
        let mark = match by {
            [Respect::Cause] => self.cause.clone(),
            [Respect::Wording] => self.wording.clone(),
            [Respect::Line] => self.line.clone(),
            [Respect::Frames(count)] => {
                let last = self.frames.iter().take((*count).into()).next_back();
                last.map(|frame| format!("via {frame}")).unwrap_or_default()
            }
            _ => String::new(),
        };
        if mark.is_empty() { SPLIT_OFF.to_owned() } else { mark.replace('|', "") }
    }
}

/// The respects that stay the same from one build to the next.
pub(crate) const LASTING: [Respect; 3] =
    [Respect::Cause, Respect::Wording, Respect::Frames(MAX_CALLERS)];

/// The plainest difference between the chosen crashes and the others that are not just like them.
/// `None` if there are no such others.
pub(crate) fn difference(chosen: &[Variant], others: &[Variant]) -> Option<Vec<Respect>> {
    let finer = [Respect::Product, Respect::Text, Respect::Line];
    let all = [LASTING, finer].concat();
    let values = |by: &[Respect]| HashSet::<_>::from_iter(chosen.iter().map(|it| it.values(by)));
    let whole = values(&all);
    let others = Vec::from_iter(others.iter().filter(|it| !whole.contains(&it.values(&all))));
    others.first()?;
    let frames = (1..=MAX_CALLERS).map(Respect::Frames);
    let lasting = [Respect::Cause, Respect::Wording].into_iter().chain(frames).map(|it| vec![it]);
    let tries =
        [Vec::from_iter(lasting), vec![LASTING.to_vec()], finer.map(|it| vec![it]).to_vec()];
    let best = tries.into_iter().find_map(|tries| {
        let counted = tries.into_iter().map(|by| (values(&by), by));
        let telling =
            counted.filter(|(own, by)| !others.iter().any(|it| own.contains(&it.values(by))));
        // What the chosen ones have in common is more likely their bug than what they do not.
        telling.min_by_key(|(own, _)| own.len()).map(|(_, by)| by)
    });
    Some(best.unwrap_or(all))
}

/// Such as `cause and frames`.
pub(crate) fn describe(by: &[Respect]) -> String {
    let mut names = Vec::from_iter(by.iter().map(|respect| match respect {
        Respect::Cause => "cause",
        Respect::Wording | Respect::Text => "message",
        Respect::Frames(_) => "frames",
        Respect::Product => "product",
        Respect::Line => "line",
        Respect::Id => "id",
    }));
    names.sort_unstable();
    names.dedup();
    match names.split_last() {
        None => "signature".to_owned(),
        Some((last, [])) => (*last).to_owned(),
        Some((last, first)) => format!("{} and {last}", first.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn variant(wording: &str, frames: &str, line: &str) -> Variant {
        let frames = frames.split(' ').map(Into::into).collect();
        Variant { wording: wording.into(), frames, line: line.into(), ..Variant::default() }
    }

    #[test]
    fn the_plainest_lasting_difference_is_chosen() {
        let others = [variant("full", "at get scan", "1"), variant("full", "at get void", "1")];
        let told = |chosen: &[Variant]| difference(chosen, &others);
        let by_two_paths = [variant("gone", "at get a", "2"), variant("gone", "at get b", "2")];
        assert_eq!(told(&by_two_paths), Some(vec![Respect::Wording]));
        assert_eq!(told(&[variant("full", "at get pay run", "2")]), Some(vec![Respect::Frames(3)]));
        assert_eq!(told(&[variant("full", "at get scan", "2")]), Some(vec![Respect::Line]));
        // Its twin goes along, and only the third is left to differ from.
        assert_eq!(told(&others[..1]), Some(vec![Respect::Frames(3)]));
        assert_eq!(told(&others), None);
    }
}
