//! Gaps: the sets of modules that crashes lack symbols for. Many crashes share one gap, so each
//! is stored once, with a count.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::Result;
use crash::{Crash, CrashId, SymbolStatus};
use serde::{Deserialize, Serialize};
use store::{Db, Selected, Tx, Value, row, select, selected, sql};
use symbols::matching::name_key;
use symbols::{Wanted, real_id};

use super::{indexable, keys_of, release_key, short_hash};
use crate::{analyses, document, locks};

/// The modules that one crash lacks symbols for.
#[derive(Clone, Serialize, Deserialize)]
pub struct Gap {
    id: String,
    /// Its [`Member`]s as JSON, which is read once for each gap and not for each crash.
    members: String,
}

#[derive(Serialize, Deserialize)]
struct Member {
    module: Wanted,
    crashing_thread: bool,
    /// False for a module that was matched by name, which only a better file would change.
    missing: bool,
    /// It is the program, of which only a new label would change anything.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    for_release: bool,
}

impl Gap {
    pub fn of(crash: &Crash) -> Option<Self> {
        let loaded: HashMap<_, _> = crash.modules.iter().map(|it| (&it.name, it)).collect();
        let missing = crash.missing_symbols.iter().map(|missing| {
            let module = Wanted {
                name: missing.module.clone(),
                debug_file: loaded.get(&missing.module).and_then(|it| it.debug_file.clone()),
                debug_id: missing.debug_id.clone(),
                code_id: missing.code_id.clone(),
                os: crash.os,
                ..Wanted::default()
            };
            Member {
                module,
                crashing_thread: missing.crashing_thread,
                missing: true,
                for_release: false,
            }
        });
        let guessed = crash.modules.iter().filter(|module| match module.symbols {
            Some(SymbolStatus::MatchedByName) => true,
            Some(SymbolStatus::Partial) => module.debug_id.is_none() && module.code_id.is_none(),
            _ => false,
        });
        let guessed = guessed.map(|module| Member {
            module: Wanted {
                name: module.name.clone(),
                code_id: real_id(&module.code_id),
                os: crash.os.filter(|_| module.code_id.is_some()),
                ..Wanted::default()
            },
            crashing_thread: false,
            missing: false,
            for_release: false,
        });
        let program = crash.program().map(|it| Wanted::of(it, crash)).filter(Wanted::has_id);
        let program = program.map(|module| Member {
            module,
            crashing_thread: false,
            missing: false,
            for_release: true,
        });
        let mut members: Vec<_> = missing.chain(guessed).chain(program).collect();
        members.sort_by(|a, b| a.module.name.cmp(&b.module.name));
        let members = serde_json::to_string(&members).ok().filter(|_| !members.is_empty())?;
        Some(Self { id: short_hash(&members), members })
    }

    /// A symbol file that is filed under one of these may narrow the gap.
    pub fn keys(&self) -> Result<BTreeSet<String>> {
        Ok(keys(&serde_json::from_str::<Vec<Member>>(&self.members)?))
    }
}

fn keys(members: &[Member]) -> BTreeSet<String> {
    let of_member = |Member { module, for_release, .. }: &Member| {
        let for_release = *for_release;
        keys_of(module)
            .into_iter()
            .map(move |key| if for_release { release_key(&key) } else { key })
    };
    members.iter().flat_map(of_member).collect()
}

struct Counted {
    id: String,
    crashes: i64,
    modules: Vec<Member>,
}

selected!(Counted, "gaps": id, crashes, modules: Json);

/// Changes to the counts. Whoever changes `analyses.gap_id` saves one in the same transaction.
#[derive(Default)]
pub(crate) struct GapCounts(BTreeMap<String, (i64, Option<String>)>);

impl GapCounts {
    /// Gives a gap's id, and keeps its modules in case it is counted.
    pub fn describe(&mut self, gap: Option<Gap>) -> Option<String> {
        let Gap { id, members } = gap?;
        self.0.entry(id.clone()).or_default().1 = Some(members);
        Some(id)
    }

    /// Counts a crash. Its gap is stored already, or has been described.
    pub fn add(&mut self, gap_id: Option<String>) {
        if let Some(id) = gap_id {
            self.0.entry(id).or_default().0 += 1;
        }
    }

    /// Takes back the count of a crash that had this `gap_id`.
    pub fn remove(&mut self, gap_id: Option<String>) {
        if let Some(id) = gap_id {
            self.0.entry(id).or_default().0 -= 1;
        }
    }

    pub async fn save(self, tx: &mut Tx) -> Result<()> {
        let changed = self.0.iter().filter(|(_, (change, _))| *change != 0);
        let rows = changed
            .map(|(id, (change, members))| row![id, *change, members.as_deref().unwrap_or("[]")]);
        let count = format!(
            "INSERT INTO gaps (id, crashes, modules) VALUES {{rows}}
             ON CONFLICT (id) DO UPDATE SET crashes = gaps.crashes + excluded.crashes RETURNING {}",
            Counted::columns()
        );
        let gaps: Vec<Counted> = tx.query_rows(&count, rows.collect()).await?;

        let (mut new_keys, mut closed, mut modules) =
            (Vec::new(), Vec::new(), ModuleCounts::default());
        for Counted { id, crashes, modules: members } in gaps {
            let change = self.0.get(&id).map_or(0, |entry| entry.0);
            if crashes <= 0 {
                closed.push(Value::from(&id));
            } else if crashes == change {
                new_keys.extend(keys(&members).into_iter().map(|key| row![&id, key]));
            }
            modules.add(members, change)?;
        }
        tx.execute_rows("INSERT INTO gap_keys (gap_id, key) VALUES {rows}", new_keys).await?;
        sql("DELETE FROM gap_keys WHERE gap_id IN {keys}").execute_in(closed.clone(), tx).await?;
        sql("DELETE FROM gaps WHERE id IN {keys}").execute_in(closed, tx).await?;
        modules.save(tx).await
    }
}

/// Changes to `missing_symbols`, by build: a dump's `ntdll.dll` is WinDbg's `ntdll`.
#[derive(Default)]
struct ModuleCounts(BTreeMap<String, ModuleCount>);

#[derive(Default)]
struct ModuleCount {
    name_key: String,
    /// As JSON. The longest tells the most about where to fetch it.
    module: String,
    crashes: i64,
    affected: i64,
}

impl ModuleCounts {
    fn add(&mut self, members: Vec<Member>, change: i64) -> Result<()> {
        for member in members.into_iter().filter(|member| member.missing) {
            let Wanted { name, debug_id, code_id, .. } = &member.module;
            let name_key = indexable(name_key(name));
            let build = serde_json::to_string(&(&name_key, debug_id, code_id))?;
            let count = self.0.entry(short_hash(&build)).or_default();
            let module = serde_json::to_string(&member.module)?;
            if module.len() > count.module.len() {
                (count.name_key, count.module) = (name_key, module);
            }
            count.crashes += if member.crashing_thread { change } else { 0 };
            count.affected += change;
        }
        Ok(())
    }

    async fn save(self, tx: &mut Tx) -> Result<()> {
        let rows = self.0.into_iter().map(|(id, count)| {
            row![id, count.name_key, count.module, count.crashes, count.affected]
        });
        let count = "INSERT INTO missing_symbols (id, name_key, module, crashes, affected)
            VALUES {rows}
            ON CONFLICT (id) DO UPDATE SET crashes = missing_symbols.crashes + excluded.crashes,
                affected = missing_symbols.affected + excluded.affected,
                module = CASE WHEN LENGTH(excluded.module) > LENGTH(missing_symbols.module)
                    THEN excluded.module ELSE missing_symbols.module END
            RETURNING id, affected";
        let counted: Vec<(String, i64)> = tx.query_rows(count, rows.collect()).await?;
        let unneeded = counted.into_iter().filter(|(_, affected)| *affected <= 0).map(|(id, _)| id);
        sql("DELETE FROM missing_symbols WHERE id IN {keys}")
            .execute_in(Value::all(unneeded), tx)
            .await
    }
}

/// The gaps whose counts differ from the crashes that have them, each with what it is short of.
const MISCOUNTED: &str = "SELECT id, CAST(SUM(crashes) AS BIGINT) FROM (
        SELECT id, -crashes AS crashes FROM gaps
        UNION ALL SELECT gap_id, COUNT(*) FROM analyses WHERE gap_id IS NOT NULL GROUP BY gap_id
    ) AS both_sides GROUP BY id HAVING SUM(crashes) <> 0";

pub(crate) async fn are_counted_right(db: &Db) -> Result<bool> {
    if sql(MISCOUNTED).optional::<(String, i64)>(db).await?.is_some() {
        return Ok(false);
    }
    let mut tx = db.begin().await?;
    tx.lock(locks::REPORTS).await?;
    Ok(shortfall_of_modules(&mut tx).await?.0.is_empty())
}

pub(crate) async fn recount(db: &Db) -> Result<()> {
    let mut tx = db.begin().await?;
    tx.lock(locks::REPORTS).await?;
    let mut counts = GapCounts::default();
    for (id, shortfall) in sql(MISCOUNTED).all::<(String, i64)>(&mut tx).await? {
        // A gap that is not stored at all takes its modules from one of its crashes.
        let crash = sql("SELECT crash_id FROM analyses WHERE gap_id = ? LIMIT 1").bind(&id);
        let crash: Vec<CrashId> = crash.all(&mut tx).await?;
        let analysis = analyses::load(&mut tx, &crash).await?.pop();
        let crash = analysis.map(|it| document::decode(&it.document)).transpose()?;
        counts.0.insert(id, (shortfall, crash.and_then(|it| Gap::of(&it)).map(|it| it.members)));
    }
    counts.save(&mut tx).await?;
    shortfall_of_modules(&mut tx).await?.save(&mut tx).await?;
    tx.commit().await
}

/// What `missing_symbols` would have to gain to be the sum of the gaps.
async fn shortfall_of_modules(tx: &mut Tx) -> Result<ModuleCounts> {
    let mut modules = ModuleCounts::default();
    for gap in select::<Counted>("gaps").all::<Counted>(&mut *tx).await? {
        modules.add(gap.modules, gap.crashes)?;
    }
    let stored = sql("SELECT id, crashes, affected FROM missing_symbols");
    for (id, crashes, affected) in stored.all::<(String, i64, i64)>(tx).await? {
        let count = modules.0.entry(id).or_default();
        (count.crashes, count.affected) = (count.crashes - crashes, count.affected - affected);
    }
    modules.0.retain(|_, count| (count.crashes, count.affected) != (0, 0));
    Ok(modules)
}
