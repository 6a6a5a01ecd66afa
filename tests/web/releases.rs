//! A developer compares two releases and records fixes, in a real browser.

use super::browser::Browser;
use crate::harness::{Install, java_log};

#[test]
fn a_developer_compares_releases_and_fixes_the_bug_for_one_product() {
    let install = Install::new();
    let server = install.start();
    crate::releases::trends::fill(&server);
    let browser = Browser::new(&server);
    browser.open("/");
    browser.click("nav [href='/releases']");
    browser.click("td [href*='product=till&version=1.10']");
    browser.sees("#reach", "1.9 has 327 crashes");
    for (change, bug) in
        [("new", "fresh"), ("grew", "grown"), ("shrank", "shrunk"), ("gone", "gone")]
    {
        let rows = browser.sees(&format!("#{change} tbody"), &format!("com.example.{bug}"));
        assert_eq!(rows.matches("IllegalStateException").count(), 1, "{rows}");
    }
    assert!(!browser.sees("main", "Steady").contains("example.own"));
    browser.sees("#rates svg", "grew");
    browser.select("#base", "1.8");
    browser.sees("#reach", "1.8 has 1 crash");
    browser.select("#base", "1.9");

    browser.click("#grew .signature");
    browser.click("[name=status][value=resolved]");
    browser.fill("[data-product=till] .fixed-in", "1.9.4, soon");
    browser.click("#save");
    browser.sees("#toast", "is no version");
    browser.fill("[data-product=till] .fixed-in", "1.9.4");
    browser.click("[data-product=till] [type=checkbox]");
    browser.click("#save");
    assert!(browser.sees("#fixes", "the release after till 1.10").contains("No fix for\noffice"));

    server.crash_of("product=till&version=1.11", java_log("grown", 0));
    browser.run("location.reload()", &[]);
    browser.sees("#fixes", "Crashed in 1.11");
    browser.click("#regression button");
    browser.sees("#history", "acknowledged the regression");
}
