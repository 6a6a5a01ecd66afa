//! The pages of cases and customers.

use reqwest::Method;
use serde_json::json;

use super::{log, send};
use crate::harness::{Install, dated_dump, unreadable};
use crate::jobs::bucket_path;
use crate::records::total;

#[track_caller]
fn assert_shows(page: &str, present: &[&str], absent: &[&str]) {
    present.iter().for_each(|text| assert!(page.contains(text), "{text} is not in {page}"));
    absent.iter().for_each(|text| assert!(!page.contains(text), "{text} is in {page}"));
}

#[test]
fn a_dump_that_two_customers_sent_is_in_both_cases() {
    let install = Install::new();
    let server = install.start();
    let crash = server.crash_of("name=a.dmp&customer=Acme&case=1042&version=4.1", dated_dump(0));
    let second = send(&server, "name=u.dmp&customer=Umbrella&case=4001&version=4.2", dated_dump(0));
    let fix = json!({"status": "resolved", "fixed_in": "4.4", "note": "As at ACME: restart it"});
    server.send(Method::PATCH, &bucket_path(&crash), &fix);
    for (filter, expected) in [
        ("", 1),
        ("customer=Acme&case=1042", 1),
        ("customer=Umbrella&case=4001", 1),
        ("customer=Acme&case=4001", 0),
    ] {
        assert_eq!(total(&server, &format!("crashes?{filter}")), expected, "{filter}");
    }

    let link = format!("/crashes/{}", crash["id"].as_str().unwrap());
    let acme = server.text("/case?customer=Acme&case=1042");
    assert_shows(&acme, &[&link, "a.dmp", "upgrade to 4.4", "restart it"], &["Umbrella", "u.dmp"]);
    let umbrella = server.text("/case?customer=umbrella&case=4001");
    assert_shows(&umbrella, &[&link, "Product: till 4.2"], &["Acme", "ACME", "a.dmp", "case=1042"]);
    let result = server.text(&format!("/uploads/{second}"));
    assert_shows(&result, &["Customer: Umbrella", "Case: 4001"], &["Customer: Acme"]);
    let both = ["/customer?customer=Acme", "case=1042", "/customer?customer=Umbrella", "case=4001"];
    assert_shows(&server.text(&link), &both, &[]);
}

#[test]
fn cases_are_told_apart_by_their_customers_and_found_with_only_failed_files() {
    const ODD: &str = "customer=%3Cb%3EM%C3%BCller+%2F+%22S%C3%B6hne%22";
    let install = Install::new();
    let server = install.start();
    send(&server, &format!("name=photo.png&{ODD}&case=CS%2F7"), unreadable("x"));
    send(&server, "name=a.log&customer=Bolt&case=CS%2F7&product=till&version=4.2", log("cart", 0));
    send(&server, "name=b.log&customer=Bolt&case=cs%2F7", log("printer", 1));

    assert_shows(&server.text("/buckets?q=cs%2F7"), &[ODD, "customer=Bolt"], &["<b>M"]);
    assert_shows(&server.text("/buckets?q=M%C3%9CLLER"), &[&format!("/customer?{ODD}")], &[]);
    let failed = server.text(&format!("/case?{ODD}&case=CS%2F7"));
    assert_shows(&failed, &["photo.png", "No crash could be read from 1 file"], &["a.log", "<b>M"]);
    let bolt = server.text("/case?customer=Bolt&case=CS%2F7");
    assert_shows(&bolt, &["2 files with 2 crashes, from 2 problems"], &["photo.png"]);
    assert_shows(&server.text("/case?case=CS%2F7"), &["Choose the customer", ODD], &[]);

    send(&server, "name=nameless.log&case=CS%2F7", log("scale", 2));
    assert_shows(&server.text("/case?case=CS%2F7"), &["nameless.log"], &["a.log", "photo.png"]);
    let customer = server.text("/customer?customer=bolt");
    assert_shows(&customer, &["Case CS/7", "till 4.2", "com.example.printer"], &["example.scale"]);
    assert_shows(
        &server.text("/upload"),
        &["photo.png", ODD, "<option value=\"Bolt\">"],
        &["<b>M"],
    );
    for missing in ["/case?case=8", "/case?customer=Cato&case=CS%2F7", "/customer?customer=Cato"] {
        assert_eq!(server.download(missing), Err(404), "{missing}");
    }
}
