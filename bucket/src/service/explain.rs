//! Why a stored crash is in its bucket.

use anyhow::Result;
use api::crashes::Link;
use crash::Crash;
use records::buckets::signatures;
use records::crashes::CrashRow;

use super::Buckets;
use super::signatures::Signatures;
use crate::fingerprint::fingerprint_under;
use crate::subject::Scheme;
use crate::variant::{Respect, describe};
use crate::{Explanation, explain, fingerprint};

impl Buckets {
    /// The frames are judged by the rules now in force, and the link is the one that was made.
    pub async fn explain(&self, row: &CrashRow, crash: &Crash) -> Result<(Explanation, Link)> {
        let (_, rules) = self.rules().await?;
        let mut explanation = explain(crash, &rules);
        let key = &row.signature_key;
        let read =
            |known: &Signatures| (known.splits.origin(key).clone(), known.splits.get(key).cloned());
        let (origin, split) = self.read_index(read).await?;
        let own = fingerprint(crash, &rules);
        let is_current = own.key() == origin;
        if !is_current && fingerprint_under(Scheme::First, crash, &rules).key() == origin {
            explanation.notes.push(format!(
                "It keeps the signature that an earlier release gave this bug. A new bucket would be {}.",
                own.signature
            ));
        } else if !is_current {
            let note = "The rules have changed since this crash was placed, and would now give it \
                another signature. `stackhasher rebucket` applies them.";
            explanation.notes.push(note.to_owned());
        }
        let found = signatures::load(self.db(), [&row.signature_key]).await?.pop();
        let merged = found.as_ref().is_some_and(|it| it.bucket_id != row.bucket_id);
        let (signature, similarity) = found.map(|it| (it.signature, it.score)).unwrap_or_default();
        let (is_own, by) = (*key == row.bucket_id, split.as_ref().map(|it| &*it.by));
        let reason = match (similarity, merged) {
            _ if by == Some(&[Respect::Id]) => "A person moved this very crash here.".to_owned(),
            _ if by.is_some() => {
                let by = describe(by.unwrap_or_default());
                format!("A person split off the crashes that agree with it in their {by}.")
            }
            (None, false) if !is_own => {
                format!("Its signature is {signature}, which takes the place of the bucket's own.")
            }
            (None, false) => "It has the bucket's own signature.".to_owned(),
            (_, true) => {
                format!("Its signature is {signature}, whose bucket was merged into this one.")
            }
            (Some(score), false) => format!(
                "Its signature is {signature}, which was linked to the bucket because their reports \
                 are {:.0}% alike.",
                score * 100.0
            ),
        };
        Ok((explanation, Link { signature, similarity, merged, reason }))
    }
}
