//! Symbols: those that are missing, by impact, and those that are stored.

use askama::Template;
use axum::extract::State;
use symbolicate::service::{Missing, SymbolFile};
use symbolicate::symbol_file::Kind;

use super::text::{Moment, Quantity};
use super::{Page, Visit, render};
use crate::App;

const MISSING: usize = 100;
const FILES: usize = 50;

#[derive(Template)]
#[template(path = "symbols.html")]
struct SymbolsPage {
    visit: Visit,
    missing: Vec<Missing>,
    files: Vec<SymbolFile>,
    /// The last file shown, if more follow.
    next: Option<String>,
}

impl SymbolsPage {
    /// In percent of the worst.
    fn impact(&self, missing: &Missing) -> u64 {
        (missing.crashes * 100).div_ceil(self.missing.first().map_or(1, |it| it.crashes.max(1)))
    }

    fn contents(&self, file: &SymbolFile) -> String {
        let kind = match file.info.kind {
            Kind::Breakpad => "Breakpad",
            Kind::Pdb => "PDB",
            Kind::Pe => "PE",
            Kind::Elf => "ELF",
            Kind::MachO => "Mach-O",
            Kind::Sources => "Sources",
        };
        let parts = [
            (true, kind),
            (file.info.has_debug_info || file.info.has_symbols, "names"),
            (file.info.has_debug_info, "lines"),
            (file.info.has_unwind_info, "unwinding"),
        ];
        Vec::from_iter(parts.into_iter().filter(|part| part.0).map(|part| part.1)).join(" · ")
    }
}

pub async fn show(State(app): State<App>, visit: Visit) -> Page {
    let field = |name| Some(visit.here.get(name).trim()).filter(|text| !text.is_empty());
    let mut files = app.symbols.list(field("q"), field("cursor"), FILES + 1).await?;
    let next = (files.len() > FILES).then(|| files[FILES - 1].id.clone());
    files.truncate(FILES);
    render(SymbolsPage { missing: app.symbols.missing(MISSING).await?, visit, files, next })
}
