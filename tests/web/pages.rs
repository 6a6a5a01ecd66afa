//! The pages as plain HTTP gets them, and customers' text in them.

use reqwest::Method;
use serde_json::json;

use super::{id, triage};
use crate::harness::{Install, java_log};

const MARKUP: &str = "<img src=x>\"'";

fn first_link<'a>(html: &'a str, prefix: &str) -> &'a str {
    let start = html.find(&format!("href=\"{prefix}")).unwrap() + "href=\"".len();
    html[start..].split('"').next().unwrap()
}

#[test]
fn links_lead_from_the_chart_to_a_crash() {
    let install = Install::new();
    let server = install.start();
    assert!(server.text("/").contains("No crashes yet"));
    for page in ["/buckets", "/symbols", "/pipeline", "/upload", "/tokens"] {
        assert!(server.text(page).contains("<h1>"), "{page}");
    }
    let crash = server.crash_of("", java_log("stock", 0));
    let overview = server.text("/");
    let chart = overview.split_once("<svg class=\"bars\"").unwrap().1;
    assert!(chart.contains(">com.example.stock</text>"));
    let bucket = server.text(first_link(chart, "/buckets/"));
    assert_eq!(first_link(&bucket, "/crashes/"), format!("/crashes/{}", id(&crash)));
    assert!(server.text(first_link(&bucket, "/crashes/")).contains("Service.java:12"));

    let missing =
        server.request(Method::GET, "/buckets/0").header("accept", "text/html").send().unwrap();
    assert_eq!(missing.status(), 404);
    assert!(
        missing.headers()["content-security-policy"]
            .to_str()
            .unwrap()
            .contains("default-src 'none'")
    );
    assert!(missing.text().unwrap().contains("<p>There is no bucket 0.</p>"));
}

#[test]
fn customers_text_stays_text() {
    let install = Install::new();
    let server = install.start();
    let fields =
        ["name", "product", "version", "customer", "case"].map(|it| format!("{it}={MARKUP}"));
    let log = format!(
        "Program received signal SIGSEGV, Segmentation fault.\n\
         #0  0x0000555555555149 in parse () at {MARKUP}.c:3\n\
         #1  0x0000555555555170 in main () from /lib/<img>.so\n"
    );
    let upload = server.upload(&fields.join("&"), log.clone().into_bytes());
    let crash = server.crash_of(&fields.join("&"), log.clone().into_bytes());
    server.finished(&server.upload(&fields.join("&"), vec![0, 1, 2]));
    let change = json!({"status": "resolved", "fixes": [{"product": MARKUP, "version": "2"}], "note": format!("=1+1 {MARKUP}"), "ticket": "javascript:go()"});
    triage(&server, &crash["bucket"], change);
    for page in [
        "/".to_owned(),
        format!("/buckets?q={MARKUP}&customer={MARKUP}&{MARKUP}=1"),
        format!("/buckets/{}", id(&crash["bucket"])),
        format!("/crashes/{}", id(&crash)),
        format!("/uploads/{upload}"),
        format!("/symbols?q={MARKUP}"),
        "/pipeline".to_owned(),
        "/releases".to_owned(),
        format!("/releases/compare?product={MARKUP}&version={MARKUP}"),
    ] {
        let html = server.text(&page);
        assert!(html.contains("&#60;img src=x"), "{page} does not show the text");
        assert!(!html.contains("<img src=x") && !html.contains("<img>"), "{page}");
        assert!(!html.contains("href=\"javascript:"), "{page}");
    }
    assert!(server.text("/api/v1/buckets.csv").contains(",\"'=1+1 <img src=x>\"\"'\","));

    let original = server.request(Method::GET, &format!("/api/v1/uploads/{upload}/original"));
    let original = original.send().unwrap();
    assert_eq!(
        original.headers()["content-disposition"],
        "attachment; filename=\"_img_src_x___\"; filename*=UTF-8''%3Cimg%20src%3Dx%3E%22%27"
    );
    assert_eq!(original.text().unwrap(), log);
}
