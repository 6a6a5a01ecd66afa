//! A support engineer, a developer and an admin, each in a real browser.

use serde_json::json;

use super::browser::Browser;
use super::{id, triage};
use crate::harness::{Install, Run, S3Bucket, fixture, fixture_bytes, java_log};

const ENTER: char = '\u{e007}';

#[test]
fn support_gets_from_a_file_to_the_fix_without_leaving_the_page() {
    let install = Install::new();
    let mut server = install.start();
    server.token = Some(install.token("triage", "support"));
    server.command("symbols upload").arg(fixture("symbols/linux-4.3.0")).succeeds();
    let known = server.crash_of("", fixture_bytes("crashes/linux-4.3.0-null-write.dmp"));
    let fix = json!({"status": "resolved", "fixed_in": "4.4.0", "note": "Empty the cart first", "ticket": "https://tracker.example/7"});
    triage(&server, &known["bucket"], fix);

    let browser = Browser::new(&server);
    browser.open("/upload");
    browser.sign_in(server.token.as_ref().unwrap());
    browser.run("window.isSamePage = true", &[]);
    for (field, text) in [("customer", "Acme"), ("case", "1042"), ("version", "4.2.0")] {
        browser.fill(&format!("[name={field}]"), text);
    }
    browser.choose_files("#files", &["crashes/windows-4.2.0-null-write.dmp"]);
    browser.sees(".result .verdict", "Send the symbols of till.exe");
    browser.sees(".result .missing", "till.exe");

    let symbols = ["symbols/windows-4.2.0/till.exe", "symbols/windows-4.2.0/till.pdb"];
    browser.choose_files(".result [data-symbols]", &symbols);
    let verdict = browser.sees(".result .verdict", "Known problem, fixed in 4.4.0");
    for fact in ["upgrade to 4.4.0", "Empty the cart first", "https://tracker.example/7"] {
        assert!(verdict.contains(fact), "{verdict}");
    }
    let frame = format!("till.exe!{}", known["frames"][0]["function"].as_str().unwrap());
    browser.sees(".result .stack .counted", &frame);

    browser.click("[data-copy]");
    browser.sees("#toast", "Copied");
    browser.fill("#trace", "\u{e009}v");
    let summary = browser.run("return trace.value", &[]);
    for part in [
        "fixed in 4.4.0",
        "Customer: Acme",
        "Case: 1042",
        known["frames"][0]["function"].as_str().unwrap(),
        &format!("{}/crashes/", server.url),
    ] {
        assert!(summary.as_str().unwrap().contains(part), "{summary}");
    }

    browser.paste("#trace", &String::from_utf8(java_log("stock", 0)).unwrap());
    browser.click("#upload button");
    assert!(browser.sees(".result", "com.example.stock.Service.handle").contains("New problem"));
    let drop = "const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File(['Dear support'], 'letter.txt'));
        document.body.dispatchEvent(new DragEvent('drop', { dataTransfer, bubbles: true }));";
    browser.run(drop, &[]);
    browser.sees(".result .verdict", "No crash could be read");
    assert_eq!(browser.run("return window.isSamePage", &[]), true);

    browser.open("/");
    browser.choose_files("#files", &["crashes/linux-4.3.0-null-write.core.zst"]);
    browser.sees(".result .verdict", "Known problem, with a fix in 4.4.0");
}

#[test]
fn a_developer_finds_the_worst_bucket_resolves_it_and_sees_it_return() {
    let install = Install::new();
    let mut server = install.start();
    for (bug, version, crashes) in
        [("stock", "2.0", 8), ("billing", "1.0", 9), ("printing", "1.0", 1)]
    {
        for serial in 0..crashes {
            server.upload(&format!("version={version}&customer=Acme"), java_log(bug, serial));
        }
    }
    let buckets = server.buckets();
    server.token = Some(install.token("triage", "stock team"));
    let browser = Browser::new(&server);
    browser.open("/");
    browser.sign_in(server.token.as_ref().unwrap());

    browser.sees("#chart .name", "com.example.billing");
    browser.select("[name=version]", "2.0");
    browser.sees("#chart .name", "com.example.stock");
    browser.click("#chart .name");
    browser.sees("#chart h2", "Crashes by bucket");
    assert_eq!(
        browser.run("return location.search", &[]),
        "?version=2.0&component=com.example.stock"
    );
    browser.click("#chart .name");
    browser.sees("#shares", "Version 2.0 has 100% of these crashes, against 44% as a rule.");

    browser.click("[name=status][value=resolved]");
    browser.fill(".fixed-in", &format!("2.1{ENTER}"));
    browser.sees("#history", "stock team marked this resolved");
    browser.sees(".heading", "Resolved in 2.1");
    server.crash_of("version=2.1", java_log("stock", 100));
    browser.open("/");
    browser.sees("#regressed", "com.example.stock");

    browser.fill("#search", &format!("printing{ENTER}"));
    browser.sees("main h2", "1 bucket");
    browser.click("td .signature");
    browser.click("#similar summary");
    browser.fill("#similar details input", &format!("{}{ENTER}", id(&buckets[0])));
    browser.sees(".empty", "counted in another bucket");
    browser.click(".empty a");
    browser.sees(".figures dd", "10");
    browser.click("#absorbed button");
    browser.sees(".figures dd", "9");

    browser.click("#crashes td a");
    browser.sees("#revision", "1");
    browser.click("[data-retry]");
    browser.sees("#toast", "Processed again");
    browser.click("#sign-out");
    browser.sees("h1", "Sign in");
}

#[test]
fn an_admin_closes_the_server_and_runs_an_import() {
    let install = Install::new();
    let mut server = install.start_with(&["--roles", "web"]);
    let inbox = S3Bucket::new();
    inbox.put("inbox/app.log", java_log("stock", 0));
    inbox.put("inbox/letter.txt", b"Dear support".to_vec());

    let browser = Browser::new(&server);
    browser.open("/tokens");
    browser.fill("#new-token [name=name]", &format!("operations{ENTER}"));
    server.token = Some(browser.sees("#secret-text", "stkh_"));
    browser.open("/pipeline");
    browser.sign_in(server.token.as_ref().unwrap());

    // Nothing runs jobs yet, so this one waits to be paused.
    browser.fill("#start [name=url]", &format!("{}{ENTER}", inbox.url("inbox")));
    browser.sees(".job", "Running");
    browser.click(".job button");
    browser.sees(".job", "Paused");
    browser.click(".job button");
    browser.sees(".job", "Running");
    let (address, token) = (server.address().to_owned(), server.token.take());
    assert!(server.terminate().success());
    let mut server = install.start_with(&["--listen", &address]);
    server.token = token;
    browser.sees(".job", "Done");
    browser.sees("#failures", "letter.txt");
    browser.click("#failures [data-retry]");
    browser.sees("#toast", "Processed again");
    assert_eq!(server.settled()["crashes"], 1);
    browser.click(".job a");
    browser.sees("h1", "Import job");
}
