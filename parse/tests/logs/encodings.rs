//! Text in other encodings than UTF-8 keeps its message.

use encoding_rs::{BIG5, EUC_KR, GBK, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use crate::read;

fn trace(message: &str) -> String {
    format!("java.lang.Error: {message}\n\tat a.Cart.add(Cart.java:3)\n")
}

#[test]
fn a_code_page_is_found_from_the_text() {
    for (encoding, message) in [
        (GBK, "输入字符串的格式不正确"),
        (SHIFT_JIS, "入力文字列の形式が正しくありません"),
        (EUC_KR, "입력 문자열의 형식이 잘못되었습니다"),
        (WINDOWS_1251, "Входная строка имела неверный формат"),
    ] {
        assert_eq!(read(encoding.encode(&trace(message)).0)[0].message.as_deref(), Some(message));
    }
}

#[test]
fn a_few_words_are_enough_for_a_code_page() {
    for (encoding, message) in [
        (GBK, "在"),
        (GBK, "位置 行号"),
        (GBK, "错误模块名称"),
        (BIG5, "於 行"),
        (BIG5, "找不到檔案"),
        (SHIFT_JIS, "場所 行"),
        (EUC_KR, "위치 줄"),
        (WINDOWS_1251, "Файл не найден"),
        (WINDOWS_1252, "Größe ungültig"),
    ] {
        assert_eq!(read(encoding.encode(&trace(message)).0)[0].message.as_deref(), Some(message));
    }
}

#[test]
fn a_stray_byte_does_not_garble_its_line() {
    let mut log = trace("Größe _").into_bytes();
    log.iter_mut().filter(|byte| **byte == b'_').for_each(|byte| *byte = 0xe9);
    assert_eq!(read(log)[0].message.as_deref(), Some("Größe é"));
}

#[test]
fn utf16_needs_neither_a_mark_nor_much_ascii() {
    let log = "程序出现了未处理的异常情况请联系管理员\n".repeat(40) + &trace("x");
    assert_eq!(read(Vec::from_iter(log.encode_utf16().flat_map(u16::to_le_bytes))).len(), 1);
}
