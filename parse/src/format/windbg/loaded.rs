//! The modules that a session lists.

use crash::{Module, base_name};

use crate::format::modules;
use crate::line::Line;
use crate::pattern::{groups, pattern};

/// From `lm`, with the details of `lm v` and `lm t`, and from the notices of a live session.
/// A module has the name by which WinDbg's frames know it, without an extension.
pub fn loaded_modules(lines: &[Line]) -> Vec<Module> {
    let range = pattern!(
        r"^(ModLoad: )?(\h{8}(?:`\h{8})?) (\h{8}(?:`\h{8})?)(?:   +| )([A-Za-z_\\][^ ]*)(.*)"
    );
    let mut loaded: Vec<Module> = Vec::new();
    for line in lines.iter().take_while(|line| !line.text.starts_with("Unloaded modules")) {
        if let Some(range) = groups(range, &line.text)
            .filter(|range| !range.str(4).contains(['!', '+']) && range.hex(4).is_none())
        {
            let path = line
                .text
                .find(range.str(4))
                .filter(|_| range.get(1).is_some())
                .map_or(range.str(4), |at| &line.text[at..]);
            let mut module = modules::between(path, range.hex(2), range.hex(3));
            if let Some((stem, _)) = base_name(path).rsplit_once('.') {
                module.name = stem.replace(|c: char| !c.is_alphanumeric(), "_").into();
            }
            loaded.push(module);
        }
        let Some(module) = loaded.last_mut() else { continue };
        if let Some(stamp) =
            groups(pattern!(r"\d{4} \((\h{8})\)$|^Timestamp: +(\h{8}) \("), &line.text)
                .and_then(|stamp| stamp.hex(1).or(stamp.hex(2)))
        {
            module.time_stamp = u32::try_from(stamp.0).ok();
            module.code_id = module.size.map(|size| format!("{:08X}{size:x}", stamp.0).into());
        } else if let Some(pdb) =
            groups(pattern!(r"symbols\).*\\(\h{32})(\h+)\\([^\\]+\.pdb)"), &line.text)
        {
            module.debug_id =
                Some((pdb.str(1).to_ascii_uppercase() + &pdb.str(2).to_ascii_lowercase()).into());
            module.debug_file = pdb.text(3);
        } else if let Some(detail) =
            groups(pattern!(r"^Image path: (.+)|^File version: +(.+)"), &line.text)
        {
            module.path = detail.text(1).or(module.path.take());
            module.version = detail.text(2).or(module.version.take());
        }
    }
    loaded
}
