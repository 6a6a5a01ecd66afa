//! Why a stored crash is in its bucket.

use anyhow::Result;
use api::crashes::Link;
use crash::Crash;
use records::buckets::signatures;
use records::crashes::CrashRow;

use super::Buckets;
use crate::{Explanation, explain, fingerprint};

impl Buckets {
    /// The frames are judged by the rules now in force, and the link is the one that was made.
    pub async fn explain(&self, row: &CrashRow, crash: &Crash) -> Result<(Explanation, Link)> {
        let (_, rules) = self.rules().await?;
        let mut explanation = explain(crash, &rules);
        if fingerprint(crash, &rules).key() != row.signature_key {
            let note = "The rules have changed since this crash was placed, and would now give it \
                another signature. `stackhasher rebucket` applies them.";
            explanation.notes.push(note.to_owned());
        }
        let found = signatures::load(self.db(), [&row.signature_key]).await?.pop();
        let merged = found.as_ref().is_some_and(|it| it.bucket_id != row.bucket_id);
        let (signature, similarity) = found.map(|it| (it.signature, it.score)).unwrap_or_default();
        let reason = match (similarity, merged) {
            (None, false) => "It has the bucket's own signature.".to_owned(),
            (_, true) => {
                format!("Its signature is {signature}, whose bucket was merged into this one.")
            }
            (Some(score), false) => format!(
                "Its signature is {signature}, which was linked to the bucket because their stacks \
                 are {:.0}% alike.",
                score * 100.0
            ),
        };
        Ok((explanation, Link { signature, similarity, merged, reason }))
    }
}
