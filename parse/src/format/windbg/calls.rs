//! One line of a stack.

use crash::{Address, Frame};

use crate::format::lines;
use crate::function_name;
use crate::line::Line;
use crate::pattern::{groups, pattern};

/// `kP` prints each parameter on a line of its own, and mail wraps a call site onto the next.
pub fn join_parameters(lines: &[Line]) -> Vec<Line> {
    let mut joined: Vec<Line> = Vec::with_capacity(lines.len());
    let mut open: Option<usize> = None;
    for (at, line) in lines.iter().enumerate() {
        joined.push(Line::default());
        let target = open
            .filter(|first| {
                at - first < 40 && !pattern!(r"^(?:\h\h )?\h{8}[` ]").is_match(&line.text)
            })
            .unwrap_or(at);
        let text = &mut joined[target].text;
        text.push_str(if target < at { " " } else { "" });
        text.push_str(&line.text);
        let is_cut = text.ends_with(['(', ','])
            || pattern!(r"\[[A-Za-z]:\\[^\]]*$|\((?:FPO|CONV):[^)]*$").is_match(text)
            || pattern!(r"^(?:\[[A-Za-z]:\\|\((?:FPO|CONV):)").is_match(lines::text(lines, at + 1));
        let is_open = text.contains('!') && is_cut
            || pattern!(r"^(?:\h\h )?(?:\h{8}`\h{8} [\h` :]+|\h{8}(?: \h{8}){4})$").is_match(text);
        open = is_open.then_some(target);
    }
    joined
}

/// The return address on one line is where the next frame stands.
pub fn with_addresses(calls: Vec<Call>) -> Vec<Frame> {
    let mut address = None;
    let place = |Call { mut frame, returns_to, .. }| {
        frame.address = frame.address.or(address);
        if !frame.inline {
            address = returns_to;
        }
        frame
    };
    calls.into_iter().map(place).collect()
}

pub struct Call {
    pub frame: Frame,
    returns_to: Option<Address>,
    pub has_columns: bool,
}

/// A frame's number, columns of addresses and arguments, and the call site.
pub fn frame(text: &str) -> Option<(Option<u32>, Call)> {
    let line = pattern!(
        r"^(?:(\h{2,4}) +(?:\h{1,6} +)?|\d+> )?",
        r"((?:(?:\h{8}(?:`?\h{8})?|-{8}(?:`?-{8})?|\(Inline(?: Function)?\)|:) +)*)(\S.*)"
    );
    let line = groups(line, text)?;
    let columns = line.str(2);
    // Two spaces after the first address are a dump of memory (`dps`).
    if pattern!(r"^[\h`]+  [\h`]+$|^[\h`]+$").is_match(columns)
        || columns.is_empty() && line.str(3).starts_with("0x") && line.get(1).is_none()
    {
        return None;
    }
    let frame = Frame {
        inline: columns.starts_with("(Inline") || text.starts_with("[Inline Frame]"),
        ..site(line.str(3))?
    };
    let returns_to = groups(pattern!(r"^([\h`]+) +:|^[\h`]+ ([\h`]+)"), columns)
        .and_then(|column| column.hex(1).or(column.hex(2)));
    let is_plain = columns.is_empty()
        && frame.function.is_none()
        && line.get(1).is_none()
        && !text.contains('!');
    let depth = line.hex(1).and_then(|depth| u32::try_from(depth.0).ok());
    (!is_plain || text.contains("+0x"))
        .then_some((depth, Call { frame, returns_to, has_columns: !columns.is_empty() }))
}

/// `module!function+0x1c [file @ 12]`, `module+0x11c55`, or an address outside any module.
pub fn site(text: &str) -> Option<Frame> {
    let site = pattern!(
        r"^(?:\[Inline Frame\] )?(?:(0x[\h`]+)|(?:<Unloaded_)?([\w.-]+)>?(?:!([\w`?<~$\[].*?)(?: ?\+ ?(0x\h+)(?: bytes)?)?|\+(0x[\h`]+)))",
        r"(?: \((?:FPO|CONV|TrapFrame|Inline Function)[^)]*\))*(?: \[(.+)(?: @ |:)(\d+)\]| \[inlined in .*\]|\s+Line (\d+).*?)?(?:\s+(?:C\+\+|C|Unknown))?$"
    );
    let site = groups(site, text).filter(|_| !text.ends_with(':'))?;
    let mut frame = Frame {
        module: site.text(2),
        address: site.hex(1),
        offset: site.hex(5),
        file: site.text(6),
        ..Frame::default()
    };
    frame.line = site.number(7).or(site.number(8));
    if let Some(symbol) = site.get(3) {
        // Visual Studio writes an address where it has no name.
        match groups(pattern!(r"^(\h{8}|\h{16})\(\)$"), symbol) {
            Some(address) => frame.address = address.hex(1),
            None => {
                (frame.function, frame.function_offset) =
                    (Some(function_name(symbol).into()), site.hex(4))
            }
        }
    }
    Some(frame)
}
