//! Counts in messages.

/// The form of `noun` that follows `count`.
pub fn plural(count: u64, noun: &str) -> String {
    let ending = match count {
        1 => "",
        _ if noun.ends_with("sh") => "es",
        _ => "s",
    };
    format!("{noun}{ending}")
}

/// `1 crash`, `2 crashes`
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {}", plural(count, noun))
}
