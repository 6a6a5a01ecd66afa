//! The modules that crashes lack symbols for, most wanted first. They are the gaps, added up.

use anyhow::Result;
use store::{Db, Tx, select, selected, sql};
use symbols::Wanted;

const RANKED: &str = " ORDER BY crashes DESC, affected DESC";

#[derive(Debug)]
pub struct Missing {
    id: String,
    pub module: Wanted,
    /// The crashes whose crashing thread has a frame in the module.
    pub crashes: u64,
    /// The crashes that have a frame in it on any thread.
    pub affected: u64,
    /// Stands for the files that symbol servers were last seen to have for it.
    pub fetched: Option<String>,
}

selected!(Missing, "missing_symbols": id, module: Json, crashes, affected, fetched);

pub async fn most_wanted(db: &Db, most: usize) -> Result<Vec<Missing>> {
    select::<Missing>("missing_symbols").push(RANKED).at_most(most).all(db).await
}

/// The most wanted of those whose name is among a file's keys.
pub async fn named(db: &Db, keys: Vec<String>, most: usize) -> Result<Vec<Missing>> {
    let query = select::<Missing>("missing_symbols WHERE name_key IN ").list(keys);
    query.push(RANKED).at_most(most).all(db).await
}

impl Missing {
    pub async fn set_fetched(&self, tx: &mut Tx, fetched: &str) -> Result<()> {
        let note = sql("UPDATE missing_symbols SET fetched = ? WHERE id = ?");
        note.bind(fetched).bind(&self.id).execute(tx).await.map(drop)
    }
}
