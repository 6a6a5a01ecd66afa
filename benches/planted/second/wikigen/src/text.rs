pub fn number(word: &str) -> usize {
    word.parse().unwrap_or(0)
}

pub fn shorten(text: &str, width: usize) -> String {
    if text.len() <= width { text.to_owned() } else { format!("{}...", &text[..width]) }
}

pub fn argument(tag: &str, index: usize) -> &str {
    let parts: Vec<&str> = tag.split('|').collect();
    parts[index]
}
