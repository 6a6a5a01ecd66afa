//! Checking and converting what a symbol server sent.

use std::path::PathBuf;

use crash::{ReadError, contain_panic};
use serde::{Deserialize, Serialize};

use super::expand::expand;
use crate::Wanted;
use crate::matching::{Choice, choose};
use crate::symbol_file::{convert_with, inspect};

/// A fetched file, and where its cache belongs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Download {
    pub file: PathBuf,
    /// An empty folder to unpack into.
    pub scratch: PathBuf,
    pub wanted: Wanted,
    /// The shared `dwz` file that it refers to, once that has been fetched.
    pub supplements: Vec<PathBuf>,
    pub cache: PathBuf,
}

impl Download {
    /// Writes the cache. Gives false if the file is not of the wanted build.
    pub fn convert(&self, limits: &parse::Limits) -> Result<bool, ReadError> {
        for file in contain_panic(|| expand(&self.file, limits, &self.scratch))? {
            if let Some(damage) = file.damage {
                return Err(ReadError::Damaged(damage));
            }
            for info in inspect(&file.path)? {
                let choice = choose(&self.wanted, [(&info, &*self.wanted.name)]);
                if matches!(choice, Choice::Build { by_name: false, .. }) {
                    return convert_with(&file.path, &info, &self.supplements, &self.cache)
                        .map(|()| true);
                }
            }
        }
        Ok(false)
    }
}
