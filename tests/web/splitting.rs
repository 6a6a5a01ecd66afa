//! A developer corrects buckets, in a real browser.

use super::browser::Browser;
use crate::buckets::send;
use crate::harness::Install;

#[test]
fn a_developer_splits_a_variant_off_and_makes_a_rule_from_a_frame() {
    let install = Install::new();
    let server = install.start();
    send(&server, 0, "queue 1 is empty");
    send(&server, 1, "queue 2 is empty");
    let crash = send(&server, 2, "row <b>3</b> is locked");
    let browser = Browser::new(&server);
    browser.open(&format!("/buckets/{}", crash["bucket"]["id"].as_str().unwrap()));
    assert!(browser.sees("#variants", "queue _ is empty").contains("2 crashes"));
    browser.click("#split");
    browser.sees("#toast", "ick the variants");
    browser.click(".variant:last-child input");
    browser.click("#split");
    browser.sees("h1", "row _ is locked");
    browser.click("#unsplit");
    browser.sees("#history", "split some crashes off");
    browser.sees(".figures dd", "3");

    browser.open(&format!("/crashes/{}", crash["id"].as_str().unwrap()));
    browser.click(".stack li:first-child .rule");
    browser.fill("#new-rule [name=name]", "shelves");
    browser.click("#preview");
    browser.sees("#job", "[shelves]");
    assert_eq!(server.buckets()[0]["component"], "com.example.stock");
    browser.click("#apply");
    browser.sees("#job", "moved to another bucket");
    assert_eq!(server.buckets()[0]["component"], "shelves");
    browser.click("nav [href='/rules']");
    browser.sees("#all-rules textarea", "com.example.stock.Store.take");
}
