//! Which part of the program owns a crash.

use crash::Crash;

use crate::call::Call;
use crate::rules::{ComponentRule, Rules};
use crate::runtime::Runtime;
use crate::stack::Stack;
use crate::{name, program};

pub(crate) struct Component<'a> {
    pub name: String,
    /// The index of the frame that decided it.
    pub frame: Option<usize>,
    pub rule: Option<&'a ComponentRule>,
}

impl<'a> Component<'a> {
    /// `cycle` holds the frames of a stack overflow's cycle, or nothing.
    pub fn of(crash: &Crash, stack: &Stack, cycle: &[usize], rules: &'a Rules) -> Self {
        // Which member of a cycle is on top is chance, so they are taken in the order of names.
        let mut cycle: Vec<_> = cycle.iter().map(|&at| (at, &stack.calls[at])).collect();
        cycle.sort_by_cached_key(|(_, call)| call.label(crash));
        let cycle = || cycle.iter().copied();

        let by_rule = cycle().chain(stack.inside()).find_map(|(at, call)| {
            let rule = rules.component(Some(call), crash)?;
            Some(Self { name: rule.name.clone(), frame: Some(at), rule: Some(rule) })
        });
        let by_name = |(at, call)| {
            Some(Self {
                name: name::shortened(home(call)?).to_owned(),
                frame: Some(at),
                rule: None,
            })
        };
        let of_crash = |rule: &'a ComponentRule| Self {
            name: rule.name.clone(),
            frame: None,
            rule: Some(rule),
        };
        by_rule
            .or_else(|| rules.component(None, crash).map(of_crash))
            .or_else(|| cycle().chain(stack.own()).find_map(by_name))
            .or_else(|| stack.own_and_wrappers().chain(stack.inside()).find_map(by_name))
            .unwrap_or_else(|| {
                let name = name::shortened(crash.product.as_deref().unwrap_or("unknown"));
                Self { name: name.to_owned(), frame: None, rule: None }
            })
    }
}

/// The namespace or package of a call, else its module, else its source file.
fn home<'a>(call: &'a Call) -> Option<&'a str> {
    let function = call.function.as_deref().unwrap_or_default();
    let path = call.path.as_deref();
    let package = match call.runtime {
        Runtime::Native | Runtime::Kernel => namespace(function, call.module.is_some()),
        Runtime::Jvm | Runtime::Dotnet => {
            // A .NET constructor is `Class..ctor`.
            let class = function.rsplit_once('.').map(|(class, _)| class.trim_end_matches('.'));
            class.map(|class| class.rsplit_once('.').map_or(class, |(package, _)| package))
        }
        Runtime::Go => {
            let last = function.rfind('/').unwrap_or(0);
            function[last..].find('.').map(|dot| &function[..last + dot])
        }
        Runtime::Python => {
            path.and_then(|it| installed_package(it).or(program::lasting_folder(it)))
        }
        Runtime::Node => path.and_then(|it| installed_package(it).or(source_folder(it))),
    };
    let kernel = (call.runtime == Runtime::Kernel).then_some("kernel");
    let homes = [package, call.module.as_deref(), kernel, path.map(name::file_stem)];
    homes.into_iter().flatten().find(|home| !home.is_empty())
}

/// The outermost scope. In `Cart::add` that is likely a class, and the module says more.
fn namespace(function: &str, has_module: bool) -> Option<&str> {
    let (scope, rest) = function.split_once("::")?;
    let is_class = scope.starts_with(char::is_uppercase) && !rest.contains("::");
    (!is_class || !has_module).then_some(scope)
}

fn installed_package(path: &str) -> Option<&str> {
    let folders = ["site-packages/", "dist-packages/", "node_modules/"];
    let path = folders.iter().find_map(|folder| Some(path.rsplit_once(folder)?.1))?;
    // An npm scope and its package are one name.
    let end = path.match_indices(['/', '.']).nth(usize::from(path.starts_with('@')));
    Some(end.map_or(path, |(at, _)| &path[..at]))
}

/// A script's folder, where that is surely a part of the program and not the place of its install.
fn source_folder(path: &str) -> Option<&str> {
    let mut folders = path.rsplit('/').skip(1);
    let (folder, above) = (folders.next()?, folders.next().unwrap_or_default());
    let is_inside = matches!(above, "src" | "lib" | "dist")
        && path.matches('/').count() > 1
        && !["/usr/lib/", "/usr/src/", "/var/lib/", "/usr/local/lib/"]
            .iter()
            .any(|root| path.strip_prefix(root).is_some_and(|rest| rest.matches('/').count() == 1));
    let is_entry = matches!(name::file_stem(path), "index" | "main");
    program::lasting_folder(path).filter(|lasting| is_entry || is_inside && *lasting == folder)
}
