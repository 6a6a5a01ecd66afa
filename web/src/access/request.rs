//! What a request says about its sender.

use std::net::IpAddr;

use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use base64::prelude::{BASE64_STANDARD, Engine};

pub const COOKIE: &str = "stackhasher";

/// The token, from any of the places where crash reporters and symbol uploaders can put one.
pub fn token(request: &Parts) -> Option<String> {
    let in_query = || {
        let mut pairs = url::form_urlencoded::parse(request.uri.query()?.as_bytes());
        pairs.find(|(name, _)| name == "token" || name == "key").map(|(_, value)| value.into())
    };
    // Debuggers append to a symbol server's URL, so it can have no query.
    let in_path =
        || Some(request.uri.path().strip_prefix("/symbols/token/")?.split_once('/')?.0.into());
    text(&request.headers, "authorization")
        .and_then(authorization)
        .or_else(|| text(&request.headers, "auth-token").map(Into::into))
        .or_else(in_query)
        .or_else(in_path)
}

fn authorization(value: &str) -> Option<String> {
    let (scheme, credentials) = value.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(credentials.trim().to_owned()),
        "basic" => {
            let pair = String::from_utf8(BASE64_STANDARD.decode(credentials.trim()).ok()?).ok()?;
            let (user, password) = pair.split_once(':')?;
            Some(if password.is_empty() { user } else { password }.to_owned())
        }
        _ => None,
    }
}

/// The secret of a signed-in browser.
pub fn cookie(headers: &HeaderMap) -> Option<&str> {
    let lines = headers.get_all(header::COOKIE).iter().filter_map(|line| line.to_str().ok());
    let mut pairs = lines.flat_map(|line| line.split(';'));
    pairs.find_map(|pair| pair.trim().strip_prefix(COOKIE)?.strip_prefix('='))
}

/// Whether a browser vouches that one of this server's own pages made the request.
pub fn is_same_origin(headers: &HeaderMap) -> bool {
    if let Some(site) = text(headers, "sec-fetch-site") {
        return site == "same-origin";
    }
    // Over plain HTTP browsers send only the origin.
    let origin = text(headers, "origin").and_then(|origin| origin.split_once("://"));
    let host = text(headers, "x-forwarded-host").or(text(headers, "host"));
    origin.zip(host).is_some_and(|((_, origin), host)| origin.eq_ignore_ascii_case(host))
}

/// False for what came through a proxy, from another site's page, or under another site's name.
pub fn is_direct_and_local(headers: &HeaderMap) -> bool {
    let forwarded = headers.keys().map(|name| name.as_str()).any(|name| {
        name.starts_with("x-forwarded-") || matches!(name, "forwarded" | "via" | "x-real-ip")
    });
    let foreign = headers.contains_key(header::ORIGIN) && !is_same_origin(headers);
    // Only HTTP/1.0 tools leave the host out.
    let local = headers.get(header::HOST).is_none_or(|host| is_loopback(host.as_bytes()));
    local && !forwarded && !foreign
}

fn is_loopback(host: &[u8]) -> bool {
    Authority::try_from(host).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    })
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
