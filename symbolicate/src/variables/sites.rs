//! The variables at an instruction, remembered by build and offset.

use std::sync::Arc;

use native::Cpu;
use rustc_hash::FxHashMap;
use symbols::Build;
use symbols::symbol_file::variables::Site;

/// The memory starts afresh past this many sites and variables together.
const MAX_WEIGHT: usize = 32 << 10;

#[derive(Default)]
pub struct Sites {
    known: FxHashMap<(u64, u32, u8), Option<Arc<Site>>>,
    weight: usize,
}

impl Sites {
    pub fn at(&mut self, build: &Build, offset: u32, cpu: Cpu) -> Option<Arc<Site>> {
        if !build.has_variables() {
            return None;
        }
        if self.weight > MAX_WEIGHT {
            *self = Self::default();
        }
        let site = self.known.entry((build.serial, offset, cpu as u8)).or_insert_with(|| {
            let site = build.site(offset, cpu);
            self.weight += 1 + site.iter().flat_map(|it| &it.levels).map(Vec::len).sum::<usize>();
            site.map(Arc::new)
        });
        site.clone()
    }
}
