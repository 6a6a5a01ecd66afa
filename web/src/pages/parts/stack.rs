//! A stack, with the frames of the signature marked.

use askama::Template;
use bucket::FrameUse;
use crash::{Frame, Trust, Variable};

use crate::pages::text::Quantity;

/// Further frames are folded away.
const UNFOLDED: usize = 16;
/// Further frames are only in the API.
const MOST_FRAMES: usize = 512;

#[derive(Template)]
#[template(path = "parts/stack.html")]
pub struct Stack {
    top: Vec<Line>,
    folded: Vec<Line>,
    omitted: usize,
    /// Set if the visitor may make a rule from a frame.
    pub rules_for: Option<crash::CrashId>,
}

struct Line {
    number: usize,
    /// `module!`, if the function is known.
    prefix: String,
    name: String,
    /// The source file and line.
    place: String,
    /// Leads to that line in the product's repository.
    link: Option<String>,
    arguments: Vec<Variable>,
    locals: Vec<Variable>,
    /// Each with its number, and whether it is the frame's own line.
    source: Vec<(u32, String, bool)>,
    in_signature: bool,
    skipped_by: Option<String>,
    /// Each with its explanation.
    tags: Vec<(&'static str, &'static str)>,
}

impl Stack {
    /// `uses` is empty for a stack that is not the crashing one.
    pub fn new(frames: &[Frame], uses: &[FrameUse]) -> Self {
        Self::with_links(frames, uses, |_| None)
    }

    /// A frame that a rule skips is not the program's, and gets no link.
    pub fn with_links(
        frames: &[Frame],
        uses: &[FrameUse],
        link: impl Fn(&Frame) -> Option<String>,
    ) -> Self {
        let lines = frames.iter().take(MOST_FRAMES).enumerate().map(|(at, frame)| {
            let line = Line::new(at, frame, uses.get(at));
            let is_own = line.skipped_by.is_none() || frame.source.is_some();
            Line { link: link(frame).filter(|_| is_own), ..line }
        });
        let mut top = Vec::from_iter(lines);
        let signature_end = top.iter().rposition(|line| line.in_signature).map_or(0, |at| at + 3);
        let shown = UNFOLDED.max(signature_end);
        // Folding away a frame or two would save no room.
        let folded = if top.len() > shown + 2 { top.split_off(shown) } else { Vec::new() };
        Self { top, folded, rules_for: None, omitted: frames.len().saturating_sub(MOST_FRAMES) }
    }
}

impl Line {
    fn new(number: usize, frame: &Frame, usage: Option<&FrameUse>) -> Self {
        let (prefix, name) = match (&frame.module, &frame.function, frame.offset) {
            (Some(module), Some(function), _) => (format!("{module}!"), function.to_string()),
            (None, Some(function), _) => (String::new(), function.to_string()),
            (Some(module), None, Some(offset)) => (String::new(), format!("{module}+{offset}")),
            (Some(module), None, None) => (String::new(), module.to_string()),
            (None, None, offset) => {
                let address = frame.address.or(offset);
                (String::new(), address.map_or("(unknown)".to_owned(), |it| it.to_string()))
            }
        };
        let place = match (&frame.file, frame.line) {
            (Some(file), Some(line)) => format!("{file}:{line}"),
            (file, _) => file.as_deref().unwrap_or_default().to_owned(),
        };
        let source = frame.source.iter().flat_map(|it| (it.start..=u32::MAX).zip(&it.lines));
        let source =
            source.map(|(number, text)| (number, text.clone(), frame.line == Some(number)));
        let tags = [
            (
                frame.interpreted,
                "interpreted",
                "A call inside the interpreter, read from its memory",
            ),
            (frame.inline, "inlined", "The compiler put this call's code into the next frame"),
            (frame.signal, "signal", "The frames above are a signal handler"),
            (
                frame.trust == Some(Trust::Scan),
                "guessed",
                "Found by scanning the stack, so it may be wrong",
            ),
            (
                frame.matched_by_name,
                "by name",
                "The symbols were chosen by name, and may be another build's",
            ),
        ];
        Self {
            number,
            prefix,
            name,
            place,
            link: None,
            arguments: frame.arguments.clone(),
            locals: frame.locals.clone(),
            source: source.collect(),
            in_signature: usage == Some(&FrameUse::Signature),
            skipped_by: match usage {
                Some(FrameUse::Skipped { rule }) => Some(rule.clone()),
                _ => None,
            },
            tags: tags.into_iter().filter(|it| it.0).map(|(_, tag, why)| (tag, why)).collect(),
        }
    }
}
