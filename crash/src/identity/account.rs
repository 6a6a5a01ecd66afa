//! A report together with who sent it.

use super::death::{self, Clue};
use super::mark::Mark;
use super::{Evidence, Hasher, agree, differ};
use crate::CrashId;

/// The threads of a process mostly have ids this close, and then share one key.
const IDS_PER_KEY: u64 = 16;

/// A report, and who sent it.
#[derive(Clone, Copy, Debug)]
pub struct Account<'a> {
    /// The id that the analyzer gave the report. Equal ids are always one crash.
    pub reading: &'a CrashId,
    pub upload: &'a str,
    /// The upload's name.
    pub name: &'a str,
    /// In the form in which customers are compared.
    pub customer: Option<&'a str>,
    pub install_id: Option<&'a str>,
    pub evidence: &'a Evidence,
}

impl Account<'_> {
    /// Index keys: any two reports that [`group`](super::group) could put together share one,
    /// unless they have one `reading`. `is_alone` tells that the upload has no other report.
    ///
    /// A sender with both a customer and an installation has each key twice.
    pub fn keys(&self, is_alone: bool) -> Vec<String> {
        let scope = |kind, name| Hasher::default().text(kind).text(name).hex(16);
        let customer = self.customer.map(|name| scope("customer", name));
        let mut scopes = Vec::from_iter(customer);
        scopes.extend(self.install_id.map(|id| scope("installation", id)));
        let mut keys = Vec::new();
        if let Some(mark) = &self.evidence.mark {
            let nobody = self
                .is_nameless()
                .then(|| scope("file", if mark.is_bare { self.name } else { "" }));
            let scopes = scopes.iter().chain(&nobody);
            keys.extend(scopes.map(|scope| Hasher::default().text(scope).text(&mark.text).hex(16)));
        }
        if self.is_nameless() && !is_alone {
            scopes.push(scope("upload", self.upload));
        }
        for clue in self.evidence.clues() {
            let (kind, value) = match clue {
                Clue::Id(id) | Clue::Peer(id) => (0, id / IDS_PER_KEY),
                Clue::Region(region) => (1, region),
                Clue::Span(span) => (2, span.cast_unsigned()),
                Clue::Words(words) => (3, words.into()),
                Clue::Fault(address) => (4, address),
            };
            let key = |scope: &String| Hasher::default().text(scope).number(kind).number(value);
            keys.extend(scopes.iter().map(|scope| key(scope).hex(16)));
        }
        keys.sort_unstable();
        keys.dedup();
        keys
    }

    /// The same logged text, or the same dump, as opposed to another account of the same death.
    pub fn is_same_text(&self, other: &Account) -> bool {
        let (a, b) = (self.evidence, other.evidence);
        // A bundle may have a folder for each host, and one outage hits them all in one second.
        let are_neighbours = self.upload == other.upload && differ(a.folder, b.folder);
        let fits = |(a, b): (&Mark, _)| a.fits(b) && !(are_neighbours && a.has_other_lead_up(b));
        self.reading == other.reading || a.mark.as_ref().zip(b.mark.as_ref()).is_some_and(fits)
    }

    /// Whether their senders allow them to be one crash.
    pub fn may_be_with(&self, other: &Account) -> bool {
        if self.reading == other.reading {
            return true;
        }
        if !self.is_nameless() || !other.is_nameless() {
            return !differ(self.customer, other.customer)
                && !differ(self.install_id, other.install_id)
                && (agree(self.customer, other.customer)
                    || agree(self.install_id, other.install_id));
        }
        let (a, b) = (self.evidence, other.evidence);
        match a.mark.as_ref().zip(b.mark.as_ref()).filter(|(a, b)| a.text == b.text) {
            Some((mark, other_mark)) if mark.is_bare || other_mark.is_bare => {
                mark.is_bare == other_mark.is_bare
                    && self.name == other.name
                    && a.member == b.member
            }
            Some(_) => true,
            None => self.upload == other.upload,
        }
    }

    /// Whether the two cannot be in one crash, whatever else is in it.
    pub(super) fn excludes(&self, other: &Account) -> bool {
        let (a, b) = (self.evidence, other.evidence);
        let texts = [a, b].map(|evidence| evidence.mark.as_ref().map(|mark| &mark.text));
        !self.is_same_text(other) && (agree(texts[0], texts[1]) || death::contradicts(a, b))
    }

    pub(super) fn is_nameless(&self) -> bool {
        self.customer.is_none() && self.install_id.is_none()
    }
}
