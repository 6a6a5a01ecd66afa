//! The list of what a job is about to delete.
//!
//! Uploads share blobs and crashes, and no index says which. So a job first dooms what its own
//! uploads have, then spares what any other upload needs, and only then deletes.

use anyhow::Result;
use store::{Db, Tx, Value, row, sql};

const PAGE: usize = 256;

#[derive(Clone, Copy)]
pub enum Kind {
    Upload,
    Blob,
    /// A crash's document.
    Crash,
}

#[derive(Clone, Debug)]
pub struct Item {
    pub id: String,
    pub size: u64,
    /// For people: the name of its upload.
    pub name: String,
}

pub struct Doomed {
    pub db: Db,
    pub owner: String,
}

impl Kind {
    fn as_str(self) -> &'static str {
        match self {
            Self::Upload => "upload",
            Self::Blob => "blob",
            Self::Crash => "crash",
        }
    }
}

impl Doomed {
    pub async fn add(&self, tx: &mut Tx, kind: Kind, items: Vec<Item>) -> Result<()> {
        let rows =
            items.into_iter().map(|it| row![&self.owner, kind.as_str(), it.id, it.size, it.name]);
        let insert = "INSERT INTO doomed (owner, kind, id, size, name) VALUES {rows}
            ON CONFLICT (owner, kind, id) DO NOTHING";
        tx.execute_rows(insert, rows.collect()).await
    }

    /// Takes items off the list, because they are needed or because they are gone.
    pub async fn remove(&self, tx: &mut Tx, kind: Kind, ids: Vec<Value>) -> Result<()> {
        let delete = sql("DELETE FROM doomed WHERE owner = ? AND kind = ? AND id IN {keys}");
        delete.bind(&self.owner).bind(kind.as_str()).execute_in(ids, tx).await
    }

    /// The same bytes can be both an upload and a symbol file.
    pub async fn spare_symbol_files(&self) -> Result<()> {
        let delete = sql("DELETE FROM doomed WHERE owner = ? AND kind = 'blob'
             AND EXISTS (SELECT 1 FROM symbol_files WHERE blob = doomed.id)");
        delete.bind(&self.owner).execute(&self.db).await.map(drop)
    }

    /// The items after `after`, which it moves past them. Gives `None` at the end.
    pub async fn page(&self, kind: Kind, after: &mut String) -> Result<Option<Vec<Item>>> {
        let query = sql("SELECT id, size, name FROM doomed
             WHERE owner = ? AND kind = ? AND id > ? ORDER BY id LIMIT ?");
        let query = query.bind(&self.owner).bind(kind.as_str()).bind(&*after).bind(PAGE);
        let rows = query.all(&self.db).await?.into_iter();
        let items: Vec<_> = rows.map(|(id, size, name)| Item { id, size, name }).collect();
        let Some(last) = items.last() else { return Ok(None) };
        after.clone_from(&last.id);
        Ok(Some(items))
    }

    /// How many items there are, and their bytes.
    pub async fn totals(&self) -> Result<(u64, u64)> {
        let query =
            "SELECT COUNT(*), CAST(COALESCE(SUM(size), 0) AS BIGINT) FROM doomed WHERE owner = ?";
        sql(query).bind(&self.owner).one(&self.db).await
    }

    pub async fn clear(&self) -> Result<()> {
        sql("DELETE FROM doomed WHERE owner = ?")
            .bind(&self.owner)
            .execute(&self.db)
            .await
            .map(drop)
    }
}

impl Item {
    pub fn ids(items: &[Self]) -> Vec<Value> {
        Value::all(items.iter().map(|item| &item.id))
    }

    /// An upload's own file and its attachments.
    pub fn originals(upload: &crash::Upload) -> Vec<Self> {
        let item = |blob: store::Blob| Self {
            id: blob.hash.to_string(),
            size: blob.size,
            name: upload.fields.name.clone(),
        };
        crate::scan::originals(upload).into_iter().map(item).collect()
    }
}
