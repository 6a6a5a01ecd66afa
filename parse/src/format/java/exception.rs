//! The class and message of an exception.

use crash::Cause;

use crate::pattern::{groups, pattern};

pub fn is_exception(class: &str) -> bool {
    pattern!(r"Exception|Error|Throwable").is_match(class)
}

/// The last class that the line above a first frame names, whatever it is called.
pub fn any_class(text: &str) -> Cause {
    let class = pattern!(
        r"^.*(?:^|[ \t|])((?:[a-z]\w*\.)+[A-Z][\w$]*|[A-Z]\w+Exception)(?:$|: (.*)|(\(.*))"
    );
    groups(class, text).map_or_else(Cause::default, |class| Cause {
        reason: class.string(1),
        message: class.string(2).or(class.string(3)),
        frames: Vec::new(),
    })
}

/// `a.b.Class: message`
pub fn exception(text: &str) -> Option<Cause> {
    let named = groups(
        pattern!(r"^([A-Za-z_][\w$]*(?:\.[\w$]+)*)(?:$| ?:(.*)|( ?[({\[].*)|,? (.*))"),
        text,
    )?;
    // Some classes print themselves without a colon.
    if named.get(4).is_some() && !pattern!(r"\w(?:Exception|Error)$").is_match(named.str(1)) {
        return None;
    }
    Some(Cause {
        reason: named.string(1),
        message: named.string(2).or(named.string(3)).or(named.string(4)),
        frames: Vec::new(),
    })
}
