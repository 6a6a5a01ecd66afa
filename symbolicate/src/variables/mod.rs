//! The arguments and local variables of the crashing thread's top frames.

mod certainty;
mod evaluate;
mod show;
mod sites;

use std::cell::OnceCell;
use std::sync::Arc;

use crash::{Frame, Variable};
use symbols::Build;
use symbols::symbol_file::variables::Site;
use unwind::{Crashed, ModuleMap, instruction};

use evaluate::{Located, Stack};
pub use sites::Sites;

/// How many frames get variables, not counting inlined calls and code without debug information.
const MAX_FRAMES: usize = 12;
/// How far down the stack those, and the callers that passed their arguments, are sought.
const MAX_DEPTH: usize = 32;

/// The values that were recovered, until the frames have names.
#[derive(Default)]
pub struct Values(Vec<Value>);

struct Value {
    /// The frame's place among those that are not inlined.
    depth: usize,
    /// How many inlined calls deep it is, of how many there.
    level: (usize, usize),
    is_argument: bool,
    unset_until: u32,
    variable: Variable,
}

impl Values {
    pub fn read<'b>(
        crashed: &Crashed,
        modules: &ModuleMap,
        build: impl Fn(usize) -> &'b Build,
        sites: &mut Sites,
    ) -> Self {
        let locate = |frame| {
            let (module, offset) = modules.at(instruction(frame))?;
            let site: Arc<Site> = sites.at(build(module), offset, crashed.cpu())?;
            Some(Located {
                base: instruction(frame) - u64::from(offset),
                site,
                kept: OnceCell::new(),
            })
        };
        let located = Vec::from_iter(crashed.frames.iter().take(MAX_DEPTH).map(locate));
        let Some(last) = located.iter().rposition(Option::is_some) else { return Self::default() };
        let recovered = crashed.recover(last + 1);
        let stack = Stack { crashed, located: &located[..=last], recovered: &recovered };

        let (is_certain, mut values) = (certainty::of_frames(&stack, modules), Vec::new());
        let known =
            located.iter().enumerate().filter_map(|(depth, it)| Some((depth, it.as_ref()?)));
        for (depth, Located { site, .. }) in known.take(MAX_FRAMES).filter(|it| is_certain[it.0]) {
            for (level, variables) in site.levels.iter().enumerate() {
                values.extend(variables.iter().filter_map(|it| {
                    let fallback = || stack.run(it.fallback.as_ref()?, depth);
                    let bits = stack.run(&it.program, depth).or_else(fallback)?;
                    let value = show::value(bits, &it.of_type);
                    Some(Value {
                        depth,
                        level: (level, site.levels.len() - 1),
                        is_argument: it.is_argument,
                        unset_until: it.unset_until,
                        variable: Variable { name: it.name.clone(), value },
                    })
                }));
            }
        }
        Self(values)
    }

    /// `frames` are the crashing thread's, with its inlined calls.
    pub fn give_to(self, frames: &mut [Frame]) {
        let mut values = self.0.into_iter().peekable();
        for (depth, calls) in frames.split_inclusive_mut(|frame| !frame.inline).enumerate() {
            while let Some(value) = values.next_if(|value| value.depth == depth) {
                let (level, inlined) = value.level;
                // The names may come from a file that tells of other inlined calls.
                if level > 0 && inlined != calls.len() - 1 {
                    continue;
                }
                let frame = &mut calls[calls.len() - 1 - level];
                if value.is_argument {
                    frame.arguments.push(value.variable);
                } else if value.unset_until == 0 || frame.line > Some(value.unset_until) {
                    frame.locals.push(value.variable);
                }
            }
            if values.peek().is_none() {
                break;
            }
        }
    }
}
