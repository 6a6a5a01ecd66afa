use crate::site::Site;
use crate::text;

pub fn to_html(site: &Site, body: &str) -> String {
    let mut html = String::new();
    for word in body.split(' ') {
        match word.split_once(':') {
            Some(("link", tag)) => html += &link(tag),
            Some(("image", tag)) => html += &image(tag),
            Some(("include", name)) => html += &format!("<div>{}</div>", site.render(name)),
            _ => html += word,
        }
        html.push(' ');
    }
    html
}

fn link(tag: &str) -> String {
    format!("<a href='{}'>{}</a>", text::argument(tag, 0), text::argument(tag, 1))
}

fn image(tag: &str) -> String {
    let caption = text::argument(tag, 1);
    format!("<img src='{}' alt='{caption}'>", text::argument(tag, 0))
}
