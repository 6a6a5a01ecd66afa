//! Naming addresses for a caller, outside any crash.

use anyhow::Result;
use crash::Frame;
use futures_util::FutureExt;

use super::Symbols;
use super::worker::{Fault, Task};
use crate::Wanted;

impl Symbols {
    /// The calls at each of a module's offsets, innermost first. Gives `None` if the module has no
    /// usable symbols.
    pub async fn look_up(
        &self,
        module: Wanted,
        offsets: Vec<u64>,
    ) -> Result<Option<Vec<Vec<Frame>>>> {
        let _turn = self.0.requests.acquire().await?;
        let task = Task::LookUp { module, offsets, generation: self.generation().await? };
        match self.0.analysts.run_one(task, &|wanted| self.find(wanted).boxed()).await? {
            Err(fault @ Fault::Machine(_)) => Err(fault.into()),
            result => Ok(result.unwrap_or(None)),
        }
    }
}
