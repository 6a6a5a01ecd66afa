use crate::sheet::Sheet;

const WIDTH: usize = 12;

fn fit(text: &str) -> String {
    if text.len() > WIDTH { format!("{}…", &text[..WIDTH - 1]) } else { format!("{text:WIDTH$}") }
}

pub fn heading(text: &str) -> String {
    format!("== {} ==", fit(text))
}

pub fn table(sheet: &Sheet) -> String {
    sheet.texts().map(|(cell, text)| format!("{cell} | {}\n", fit(text))).collect()
}

pub fn summary(sheet: &Sheet) -> String {
    format!("median {}, p90 {}", sheet.percentile(50), sheet.percentile(90))
}
