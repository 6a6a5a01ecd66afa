//! Builds a small wiki from the edits given as arguments.

mod markup;
mod site;
mod text;

use site::Site;

fn run(site: &mut Site, words: &[&str]) {
    match words {
        ["page", name, body @ ..] => site.save(name, &body.join(" ")),
        ["move", from, to] => site.rename(from, to),
        ["show", name] => println!("{}", site.render(name)),
        ["preview", body @ ..] => println!("{}", markup::to_html(site, &body.join(" "))),
        ["diff", name, revision] => println!("{}", site.diff(name, text::number(revision))),
        ["revert", name, revision] => site.revert(name, text::number(revision)),
        ["feed"] => println!("{}", site.feed()),
        ["search", term] => println!("{}", site.search(term).join("\n")),
        ["publish"] => publish(site),
        _ => eprintln!("wikigen: not understood: {words:?}"),
    }
}

fn publish(site: &Site) {
    std::thread::scope(|scope| {
        let builder = std::thread::Builder::new().name("publisher".into());
        let worker = builder.spawn_scoped(scope, || {
            for name in site.names() {
                println!("{}", site.render(name));
            }
            println!("{}", site.feed());
        });
        if !worker.is_ok_and(|worker| worker.join().is_ok()) {
            std::process::exit(1);
        }
    });
}

fn main() {
    let mut site = Site::default();
    for line in std::env::args().skip(1) {
        let words: Vec<&str> = line.split_whitespace().collect();
        eprintln!("wikigen: {}", words.first().unwrap_or(&""));
        run(&mut site, &words);
    }
}
