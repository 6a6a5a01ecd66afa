//! Every route with every role, and the ways in which a token arrives.

use std::collections::BTreeSet;

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::{Value, json};

use crate::harness::{Install, Run, Server};

const ROLES: [&str; 4] = ["submit", "read", "triage", "admin"];
const SENDERS: &[&str] = &["submit", "triage", "admin"];
const READERS: &[&str] = &["read", "triage", "admin"];
const EDITORS: &[&str] = &["triage", "admin"];
const ADMINS: &[&str] = &["admin"];

const PUBLIC: &[&str] = &[
    "GET /healthz",
    "GET /readyz",
    "GET /metrics",
    "GET /api/v1/openapi.json",
    "GET /assets/app.js",
    "GET /sign-in",
    "POST /sign-out",
];

const GUARDED: &[(&[&str], &str)] = &[
    (SENDERS, "POST /submit"),
    (SENDERS, "POST /api/v1/uploads"),
    (SENDERS, "POST /api/v1/partial-uploads/{hash}"),
    (SENDERS, "PUT /api/v1/partial-uploads/{hash}"),
    (READERS, "GET /"),
    (READERS, "GET /buckets"),
    (READERS, "GET /buckets/{id}"),
    (READERS, "GET /crashes/{id}"),
    (READERS, "GET /uploads/{id}"),
    (READERS, "GET /releases"),
    (READERS, "GET /releases/compare"),
    (READERS, "GET /api/v1/releases"),
    (READERS, "GET /api/v1/releases/compare"),
    (READERS, "GET /case"),
    (READERS, "GET /customer"),
    (READERS, "GET /symbols"),
    (READERS, "GET /pipeline"),
    (READERS, "GET /jobs/{id}"),
    (READERS, "GET /symbols/till/0/till.sym"),
    (READERS, "POST /symbolicate/v5"),
    (READERS, "GET /api/v1/status"),
    (READERS, "GET /api/v1/stages"),
    (READERS, "GET /api/v1/failures"),
    (READERS, "GET /api/v1/uploads"),
    (READERS, "GET /api/v1/uploads/{id}"),
    (READERS, "GET /api/v1/components"),
    (READERS, "GET /api/v1/timeline"),
    (READERS, "GET /api/v1/breakdown"),
    (READERS, "GET /api/v1/buckets"),
    (READERS, "GET /api/v1/buckets.csv"),
    (READERS, "GET /api/v1/buckets/{id}"),
    (READERS, "GET /api/v1/buckets/{id}/similar"),
    (READERS, "GET /api/v1/buckets/{id}/history"),
    (READERS, "GET /api/v1/buckets/{id}/variants"),
    (READERS, "GET /api/v1/crashes"),
    (READERS, "GET /api/v1/crashes/{id}"),
    (READERS, "GET /api/v1/crashes/{id}/explanation"),
    (READERS, "GET /api/v1/crashes/{id}/reports"),
    (EDITORS, "POST /api/v1/crashes/{id}/reports/{report}/part"),
    (READERS, "GET /api/v1/symbols"),
    (READERS, "GET /api/v1/symbols/missing"),
    (READERS, "GET /api/v1/jobs"),
    (READERS, "GET /api/v1/jobs/{id}"),
    (READERS, "GET /api/v1/jobs/{id}/notes"),
    (EDITORS, "GET /upload"),
    (EDITORS, "GET /api/v1/uploads/{id}/original"),
    (EDITORS, "GET /api/v1/uploads/{id}/attachments/{number}"),
    (EDITORS, "POST /api/v1/uploads/{id}/retry"),
    (EDITORS, "POST /api/v1/uploads/{id}/hang"),
    (EDITORS, "PATCH /api/v1/uploads/{id}"),
    (EDITORS, "DELETE /api/v1/uploads/{id}"),
    (EDITORS, "POST /api/v1/customers/rename"),
    (EDITORS, "PATCH /api/v1/buckets/{id}"),
    (EDITORS, "POST /api/v1/buckets/{id}/merge"),
    (EDITORS, "POST /api/v1/buckets/{id}/unmerge"),
    (EDITORS, "POST /api/v1/buckets/{id}/split"),
    (EDITORS, "POST /api/v1/buckets/{id}/unsplit"),
    (EDITORS, "POST /api/v1/symbols"),
    (EDITORS, "POST /upload/"),
    (EDITORS, "GET /v1/symbols/till/0:checkStatus"),
    (EDITORS, "POST /v1/uploads:create"),
    (EDITORS, "POST /v1/uploads/0:complete"),
    (ADMINS, "GET /rules"),
    (ADMINS, "GET /tokens"),
    (ADMINS, "GET /api/v1/tokens"),
    (ADMINS, "POST /api/v1/tokens"),
    (ADMINS, "DELETE /api/v1/tokens/{id}"),
    (ADMINS, "POST /api/v1/jobs"),
    (ADMINS, "POST /api/v1/jobs/{id}/pause"),
    (ADMINS, "POST /api/v1/jobs/{id}/resume"),
    (ADMINS, "POST /api/v1/jobs/{id}/cancel"),
];

fn request(server: &Server, route: &str) -> RequestBuilder {
    let (method, path) = route.split_once(' ').unwrap();
    server.request(method.parse().unwrap(), &path.replace(['{', '}'], ""))
}

fn status(request: RequestBuilder) -> u16 {
    request.send().unwrap().status().as_u16()
}

#[test]
fn every_route_admits_exactly_its_roles() {
    let install = Install::new();
    let server = install.start();
    let tokens = ROLES.map(|role| install.token(role, role));
    for (admitted, route) in GUARDED {
        assert_eq!(status(request(&server, route)), 401, "{route} without a token");
        assert_eq!(status(request(&server, route).bearer_auth("wrong")), 401, "{route}");
        for (role, token) in ROLES.iter().zip(&tokens) {
            let status = status(request(&server, route).bearer_auth(token));
            assert_eq!(status == 403, !admitted.contains(role), "{route} as {role}: {status}");
            assert!(![401, 405].contains(&status) && status < 500, "{route} as {role}: {status}");
        }
    }
    for route in PUBLIC {
        assert!(status(request(&server, route)) < 400, "{route}");
    }
}

#[test]
fn the_openapi_document_and_the_table_of_roles_agree() {
    let install = Install::on_defaults();
    let document = install.start().get("/api/v1/openapi.json");
    let (mut documented, mut names) = (BTreeSet::new(), BTreeSet::new());
    for (path, operations) in document["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let role = operation["security"][0]["token"][0].as_str().unwrap();
            documented.insert((role, format!("{} {path}", method.to_uppercase())));
            assert!(
                names.insert(operation["operationId"].as_str()),
                "{path} repeats an operationId"
            );
        }
    }
    let api = GUARDED.iter().filter(|(_, route)| route.contains(" /api/"));
    assert_eq!(documented, api.map(|(roles, route)| (roles[0], route.to_string())).collect());
    for reference in document.to_string().split("#/components/schemas/").skip(1) {
        let name = reference.split('"').next().unwrap();
        assert!(document["components"]["schemas"][name].is_object(), "{name} is not defined");
    }
}

#[test]
fn an_open_server_answers_only_direct_local_requests() {
    let install = Install::on_defaults();
    let server = install.start();
    for (header, value, expected) in [
        ("host", "localhost:8080", 200),
        ("host", "[::1]:8080", 200),
        ("origin", server.url.as_str(), 200),
        ("host", "crashes.example", 403),
        ("host", "localhost.example", 403),
        ("origin", "http://crashes.example", 403),
        ("origin", "http://127.0.0.1:1", 403),
        ("origin", "null", 403),
        ("x-forwarded-for", "192.0.2.1", 403),
        ("forwarded", "for=192.0.2.1", 403),
    ] {
        let request = request(&server, "GET /api/v1/status").header(header, value);
        assert_eq!(status(request), expected, "{header}: {value}");
    }
}

#[test]
fn a_token_works_at_once_in_every_form_until_it_is_revoked() {
    let install = Install::new();
    let server = install.start();
    let secret = install.token("read", "Dashboard");
    let get = |query: &str| server.request(Method::GET, &format!("/api/v1/buckets?{query}"));
    for request in [
        get("").bearer_auth(&secret),
        get("").basic_auth("anyone", Some(&secret)),
        get("").header("auth-token", &secret),
        get(&format!("token={secret}")),
        get(&format!("key={secret}")),
    ] {
        assert_eq!(status(request), 200);
    }
    assert!(!server.text(&format!("/buckets?token={secret}")).contains(&secret));

    let list = install.command("token list").succeeds();
    let line = list.lines().find(|line| line.ends_with("Dashboard")).unwrap();
    install.command("token revoke").arg(line.split(' ').next().unwrap()).succeeds();
    assert_eq!(status(get("").bearer_auth(&secret)), 401);
    assert_eq!(status(get("")), 401, "revoking the last token must not open the server");
    assert!(install.command("token revoke").arg("nothing").fails().contains("no token"));

    assert!(!list.contains(&secret) && !server.log().contains(&secret));
    for file in walkdir::WalkDir::new(install.data()) {
        let bytes = std::fs::read(file.unwrap().path()).unwrap_or_default();
        assert!(!String::from_utf8_lossy(&bytes).contains(&secret));
    }
}

#[test]
fn a_server_beyond_loopback_prints_an_admin_token_once() {
    let install = Install::on_defaults();
    let start = || {
        let mut server = install.start_with(&["--listen", "0.0.0.0:0"]);
        server.url = server.url.replace("0.0.0.0", "127.0.0.1");
        server.token = server.log().lines().find(|line| line.starts_with("stkh_")).map(Into::into);
        server
    };
    assert_eq!(start().get("/api/v1/tokens")["items"][0]["role"], "admin");
    let again = start();
    assert_eq!((status(request(&again, "GET /")), again.token.as_ref()), (401, None));
}

#[test]
fn a_cookie_makes_changes_only_from_the_servers_own_pages() {
    let install = Install::new();
    let server = install.start();
    let sign_in = |token: &str, next: &str| {
        request(&server, "POST /sign-in").form(&[("token", token), ("next", next)])
    };
    let admin = install.token("admin", "ops");
    assert_eq!(status(sign_in("wrong", "/")), 401);
    assert_eq!(status(sign_in(&install.token("submit", "app"), "/")), 403);
    assert_eq!(status(sign_in(&admin, "/").header("origin", "http://other.example")), 403);
    let answer = sign_in(&admin, "//other.example").send().unwrap();
    assert_eq!(answer.headers()["location"], "/");
    let set = answer.headers()["set-cookie"].to_str().unwrap();
    assert!(set.contains("HttpOnly") && !set.contains(&admin), "{set}");

    let signed_in =
        |route| request(&server, route).header("cookie", set.split(';').next().unwrap());
    let change = || signed_in("POST /api/v1/tokens").json(&json!({"role": "read"}));
    assert_eq!(status(signed_in("GET /tokens")), 200);
    assert_eq!(status(change()), 403);
    assert_eq!(status(change().header("origin", "http://other.example")), 403);
    assert_eq!(status(change().header("sec-fetch-site", "same-site")), 403);
    assert_eq!(status(change().header("origin", &server.url)), 201);
    assert_eq!(status(signed_in("POST /sign-out")), 303);
    assert_eq!(status(signed_in("GET /tokens")), 401);
}

#[test]
fn every_refusal_is_json_that_says_why() {
    let install = Install::on_defaults();
    let server = install.start();
    let change = |body: Value| request(&server, "PATCH /api/v1/buckets/0").json(&body);
    for (request, expected, word) in [
        (request(&server, "GET /api/v1/nothing"), 404, "nothing at this address"),
        (request(&server, "DELETE /api/v1/buckets"), 405, "method"),
        (request(&server, "GET /api/v1/buckets?limit=many"), 400, "limit"),
        (request(&server, "GET /api/v1/buckets?status=closed"), 400, "open, resolved and ignored"),
        (request(&server, "GET /api/v1/timeline?from=yesterday"), 400, "from"),
        (request(&server, "GET /api/v1/crashes/0"), 404, "no crash 0"),
        (request(&server, "PATCH /api/v1/buckets/0"), 415, "application/json"),
        (change(json!({"state": "open"})), 422, "state"),
        (change(json!({})), 404, "no bucket 0"),
    ] {
        let response = request.send().unwrap();
        let (status, body) = (response.status(), response.json::<Value>().unwrap());
        assert!(
            status == expected && body["error"].as_str().unwrap().contains(word),
            "{status} {body}"
        );
    }
}
