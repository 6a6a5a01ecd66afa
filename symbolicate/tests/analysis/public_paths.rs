//! Programs use these paths, so they must stay wherever the items are defined. Compiling is the test.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crash::{BlobHash, Fields, MissingSymbols};
use parse::Limits;
use symbolicate::matching::{Choice, choose, info_keys, missing_keys, name_key, wanted_keys};
use symbolicate::sources::{Source, SourceSettings, Sources, may_hold_symbols};
use symbolicate::symbol_file::{
    CACHE_VERSION, Cache, Kind, SupplementId, SymbolInfo, convert, inspect,
};
use symbolicate::{
    Analysis, Analyzer, Chain, Error, Finder, Found, LocalSymbols, Wanted, is_cut_off, is_dump,
};

type Read<T> = Result<T, Error>;

#[test]
fn the_analyzer_keeps_its_paths() {
    let _: fn(Arc<dyn Finder>, Limits, PathBuf) -> Analyzer = Analyzer::new;
    let _: fn(&Analyzer, &Path, &Fields, Option<&BlobHash>) -> Read<Analysis> = Analyzer::analyze;
    let _: fn(&[u8]) -> bool = is_dump;
    let _: fn(&Path) -> bool = is_cut_off;
    let _: fn(parse::Error) -> Error = Error::from;
    let _ = |error| match error {
        Error::Io { path, cause } => format!("{path:?}{cause}"),
        Error::NoCrash(why)
        | Error::Unknown(why)
        | Error::Unsupported(why)
        | Error::Damaged(why) => why,
    };
}

#[test]
fn the_finders_keep_their_paths() {
    let _: fn(Vec<Arc<dyn Finder>>) -> Chain = Chain;
    let _: fn(&[PathBuf], &Path, &Limits) -> Read<LocalSymbols> = LocalSymbols::scan;
    let _: fn(&[Source], &SourceSettings, &Path, &Limits) -> anyhow::Result<Sources> =
        Sources::open;
    let _: fn(&Sources, &Wanted) -> Found = Sources::find;
    let _: fn(&Path) -> std::io::Result<bool> = may_hold_symbols;
}

#[test]
fn symbol_files_and_matching_keep_their_paths() {
    let _: u32 = CACHE_VERSION;
    let _: fn(&Path) -> Read<Vec<SymbolInfo>> = inspect;
    let _: fn(&Path, &SymbolInfo, &Path) -> Read<()> = convert;
    let _: fn(&Path) -> Read<Cache> = Cache::open;
    let _: fn(SymbolInfo) -> (Kind, Vec<SupplementId>) = |info| (info.kind, info.supplies);
    let _: fn(&SymbolInfo, &str) -> Vec<String> = info_keys;
    let _: fn(&Wanted) -> Vec<String> = wanted_keys;
    let _: fn(&MissingSymbols) -> Vec<String> = missing_keys;
    let _: fn(&str) -> String = name_key;
    assert_eq!(choose(&Wanted::default(), []), Choice::Nothing);
}
