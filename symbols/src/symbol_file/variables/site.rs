//! Picking what holds at one instruction out of its function.

use native::Cpu;
use native::rules::{Code, Rules};

use super::table::{Function, Location, Stored};
use super::{Op, Site, Slot, Table, Target, Variable};

/// Of one call, the arguments and the locals together.
const MAX_VARIABLES: usize = 48;
/// How many functions are followed to rule out that tail calls lead in a circle.
const MAX_TAIL_CALLS: usize = 32;

impl Table<'_> {
    /// `rules` tell where the function's frame is not yet, or no longer, in place.
    pub fn site(&self, offset: u32, cpu: Cpu, rules: Rules) -> Option<Site> {
        let function = self.function_at(offset)?;
        let mut levels: Vec<Vec<&Stored>> = Vec::new();
        for scope in &function.scopes {
            if scope.code.iter().any(|span| span.holds(offset)) {
                let level = usize::from(scope.level);
                levels.resize(levels.len().max(level + 1), Vec::new());
                let own = &scope.variables[..scope.variables.len().min(4 * MAX_VARIABLES)];
                let is_hidden = |outer: &Stored| own.iter().any(|it| it.name == outer.name);
                levels[level].retain(|outer| outer.is_argument || !is_hidden(outer));
                levels[level].extend(own);
                levels[level].truncate(4 * MAX_VARIABLES);
            }
        }
        let place = Place { function: &function, offset, cpu, rules };
        let variables = |stored: Vec<&Stored>| {
            stored.iter().filter_map(|it| self.variable(it, &place)).take(MAX_VARIABLES).collect()
        };
        let call = function.calls.iter().find(|call| call.returns_to.wrapping_sub(1) == offset);
        let call = call.cloned().map(|mut call| {
            let based = |(slot, program): (_, Vec<_>)| Some((slot, place.based(&program)?));
            call.passes = call.passes.into_iter().filter_map(based).collect();
            call
        });
        Some(Site {
            entry: function.entry,
            names: function.names.clone(),
            has_tail_calls: !function.tail_calls.is_empty(),
            may_reenter: self.may_reenter(&function),
            levels: levels.into_iter().map(variables).collect(),
            call,
            callee: None,
        })
    }

    fn variable(&self, stored: &Stored, place: &Place) -> Option<Variable> {
        let location = place.pick(&stored.locations)?;
        let program = place.based(&location.program)?;
        let is_slot = location.span.is_none() && is_in_frame(&location.program);
        let since = location.span.map_or(place.function.body, |span| span.start);
        let is_in_prologue = (place.function.entry..place.function.body).contains(&place.offset);
        if (is_slot && is_in_prologue) || place.frame_has_moved(&program, since) {
            return None;
        }
        Some(Variable {
            name: self.get(stored.name)?,
            is_argument: stored.is_argument,
            of_type: self.get(stored.of_type)?,
            program,
            fallback: place.past_call(&stored.locations).map(|it| it.program.clone()),
            unset_until: if is_slot && !stored.is_argument { stored.line } else { 0 },
        })
    }

    fn may_reenter(&self, function: &Function) -> bool {
        let (mut open, mut seen) = (function.tail_calls.clone(), Vec::new());
        while let Some(target) = open.pop() {
            match target {
                Target::At(at) if at == function.entry || seen.len() == MAX_TAIL_CALLS => {
                    return true;
                }
                Target::At(at) if !seen.contains(&at) => {
                    seen.push(at);
                    open.extend(self.function_at(at).into_iter().flat_map(|it| it.tail_calls));
                }
                Target::At(_) | Target::Named(_) => {}
                Target::Computed(_) | Target::Unknown => return true,
            }
        }
        false
    }
}

/// Whether a program reads a place on the stack, or one that a register points at.
pub(super) fn is_in_frame(program: &[Op]) -> bool {
    matches!(program.first(), Some(Op::FrameBase | Op::Register(_)))
        && program.iter().any(|op| matches!(op, Op::Load(_)))
}

struct Place<'a> {
    function: &'a Function,
    offset: u32,
    cpu: Cpu,
    rules: Rules<'a>,
}

impl Place<'_> {
    fn pick<'l>(&self, locations: &'l [Location]) -> Option<&'l Location> {
        let exact = locations.iter().find(|it| it.span.is_some_and(|span| span.holds(self.offset)));
        exact.or_else(|| locations.iter().find(|it| it.span.is_none()))
    }

    /// Clang says that an argument stays in its register until a call has overwritten that. What it
    /// says from then on tells whether it was still the value that was passed.
    fn past_call<'l>(&self, locations: &'l [Location]) -> Option<&'l Location> {
        let after = Self { offset: self.offset.checked_add(1)?, ..*self };
        let (now, then) = (self.pick(locations)?, after.pick(locations)?);
        let is_unchanged = matches!(
            (&now.program[..], &then.program[..]),
            ([Op::Register(held)], [Op::Passed(Slot::Register(passed))]) if held == passed
        );
        let is_call = self.function.calls.iter().any(|call| call.returns_to == after.offset);
        (is_unchanged && is_call).then_some(then)
    }

    /// The program with the frame base written out.
    fn based(&self, program: &[Op]) -> Option<Vec<Op>> {
        let mut whole = Vec::with_capacity(program.len());
        for op in program {
            match op {
                Op::FrameBase => whole.extend(&self.pick(&self.function.frame_base)?.program),
                _ => whole.push(*op),
            }
        }
        Some(whole)
    }

    /// Clang and MSVC count from the stack or frame pointer even where an epilogue has changed it.
    fn frame_has_moved(&self, program: &[Op], since: u32) -> bool {
        let frame_rule = |offset| {
            let ops = self.rules.at(offset)?.ops;
            let end = ops.iter().position(|op| op.code == Code::SetCfa)?;
            ops.get(end.checked_sub(2)?..end)
        };
        let (Some(then), Some(now)) = (frame_rule(since), frame_rule(self.offset)) else {
            return false;
        };
        let Some(&Op::Register(base)) = program.first() else { return false };
        let was_base = then[0] == native::rules::Op::register(base.into());
        was_base && then != now && (usize::from(base) == self.cpu.sp() || then[0] != now[0])
    }
}
