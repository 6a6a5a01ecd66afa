//! A support engineer puts a mistake right, in a real browser.

use super::browser::Browser;
use crate::harness::{Install, fixture_bytes, java_log};

const ENTER: char = '\u{e007}';

#[test]
fn support_corrects_an_upload_renames_the_customer_and_deletes_it() {
    let install = Install::new();
    let mut server = install.start();
    server.token = Some(install.token("triage", "ann"));
    server.crash_of("name=app.log&customer=Acne&case=1042", java_log("stock", 0));
    let browser = Browser::new(&server);
    browser.open("/upload");
    browser.sign_in(server.token.as_ref().unwrap());

    browser.click("#recent td a");
    browser.fill("#labels [name=customer]", &format!("Acme / \"East\"{ENTER}"));
    browser.sees("#history", "ann changed the customer from “Acne” to “Acme / \"East\"”");
    browser.click(".result header a[href^='/case']");
    browser.sees("#timeline", "com.example.stock.Service.handle");
    browser.sees("#summary", "Case 1042, Acme / \"East\"");
    browser.click("[data-copy]");
    browser.sees("#toast", "Copied");

    browser.click(".up");
    browser.sees("#cases", "Case 1042");
    browser.run("window.confirm = () => true", &[]);
    browser.fill("#rename [name=to]", &format!("Bolt & Co{ENTER}"));
    browser.sees("h1", "Bolt & Co");

    browser.click("#uploads td a");
    browser.sees("#history", "to “Bolt & Co”");
    browser.run("window.confirm = () => true", &[]);
    browser.click("#delete");
    browser.sees("main", "was deleted by ann");
    assert_eq!(server.settled()["crashes"], 0);
}

#[test]
fn support_parts_a_wrong_join() {
    let install = Install::new();
    let server = install.start();
    let [_, joined] = ["assert-1.stderr.txt", "assert-1.core.zst"].map(|name| {
        let query = format!("name={name}&customer=Acme");
        server.crash_of(&query, fixture_bytes(&format!("reports/{name}")))
    });
    let browser = Browser::new(&server);
    browser.open(&format!("/crashes/{}", joined["id"].as_str().unwrap()));
    browser.sees("#reports", "2 of this one crash");
    browser.run("window.confirm = () => true", &[]);
    browser.click("#reports li:first-child [data-part]");
    browser.sees("#reports li:only-child", "assert-1.stderr.txt");
    assert_eq!(server.settled()["crashes"], 2);
}
