//! A frame with its names normalized.

use std::borrow::Cow;

use crash::{Crash, Frame, Module, Text, base_name};

use crate::name;
use crate::runtime::Runtime;

/// Modules are loaded at page boundaries, so an address's place in its page survives relocation.
const PAGE: u64 = 0x1000;

pub(crate) struct Call<'a> {
    pub frame: &'a Frame,
    pub runtime: Runtime,
    pub function: Option<Cow<'a, str>>,
    pub module: Option<Cow<'a, str>>,
    /// The module's file name in lower case.
    pub module_file: Option<Cow<'a, str>>,
    /// The source file, with forward slashes.
    pub path: Option<Cow<'a, str>>,
}

/// The best that is known of where a call is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Site<'a> {
    /// The same in every build.
    Function(&'a str),
    /// Exact, but only within one build.
    Offset(&'a str, u64),
    Line(&'a str, u32),
    /// The module, if known, and the place in a page: all that a bare address tells.
    Page(&'a str, u64),
    Module(&'a str),
}

impl<'a> Call<'a> {
    pub fn new(frame: &'a Frame, runtime: Runtime) -> Self {
        let with_slashes = |path: &'a str| match path.contains('\\') {
            true => path.replace('\\', "/").into(),
            false => path.into(),
        };
        Self {
            frame,
            runtime,
            function: name::function(frame, runtime),
            module: frame.module.as_deref().map(name::module).filter(|name| !name.is_empty()),
            module_file: frame.module.as_deref().map(name::lower_case),
            path: frame.file.as_deref().map(with_slashes),
        }
    }

    pub fn site(&self) -> Option<Site<'_>> {
        let module = self.module.as_deref();
        if let Some(function) = &self.function {
            Some(Site::Function(function))
        } else if let Some((module, offset)) = module.zip(self.frame.offset) {
            Some(Site::Offset(module, offset.0))
        } else if let Some((path, line)) = self.path.as_deref().zip(self.frame.line) {
            Some(Site::Line(name::shortened(base_name(path)), line))
        } else if let Some(place) = self.place_in_page() {
            Some(Site::Page(module.unwrap_or_default(), place))
        } else {
            module.map(Site::Module)
        }
    }

    /// An address in the first page is a call through a null pointer, and no place in any code.
    pub fn place_in_page(&self) -> Option<u64> {
        let address = self.frame.address.filter(|address| address.0 >= PAGE);
        self.frame.offset.or(address).map(|address| address.0 % PAGE)
    }

    /// Such as `cart.cpp:17`.
    pub fn source_line(&self) -> Option<String> {
        Some(format!("{}:{}", base_name(self.path.as_deref()?), self.frame.line?))
    }

    /// Whether the last part of the function's name is one of these, in any case.
    pub fn is_named_any(&self, names: &[&str]) -> bool {
        let last = self.function.as_deref().and_then(|it| it.rsplit([':', '.']).next());
        last.is_some_and(|last| names.iter().any(|it| it.eq_ignore_ascii_case(last)))
    }

    /// How a signature spells this call, such as `shop::Cart::add` or `till@63f14e2b+0x1149`.
    pub fn label(&self, crash: &Crash) -> String {
        match self.site() {
            Some(Site::Function(name) | Site::Module(name)) => name.to_owned(),
            Some(Site::Offset(module, offset)) => match self.build(crash) {
                Some(build) => format!("{module}@{build}+{offset:#x}"),
                None => format!("{module}+{offset:#x}"),
            },
            Some(Site::Line(file, line)) => format!("{file}:{line}"),
            Some(Site::Page("", place)) => format!("0x...{place:03x}"),
            Some(Site::Page(module, place)) => format!("{module}+0x...{place:03x}"),
            None => "?".to_owned(),
        }
    }

    /// Tells builds of the module apart: by its id if possible, else by a version.
    pub fn build(&self, crash: &Crash) -> Option<String> {
        let name = self.frame.module.as_deref()?;
        let module = crash.modules.iter().find(|module| module.name.eq_ignore_ascii_case(name));
        module.and_then(short_id).or_else(|| {
            let version = module.and_then(|module| module.version.as_deref());
            Some(name::shortened(version.or(crash.version.as_deref())?).to_owned())
        })
    }
}

/// Eight digits of a module's id. For a PE they are its time stamp, which logs give too.
fn short_id(module: &Module) -> Option<String> {
    let digits = |id: &Option<Text>| Some(id.as_deref()?.get(..8)?.to_ascii_lowercase());
    let time_stamp = module.time_stamp.map(|stamp| format!("{stamp:08x}"));
    let ids = [digits(&module.code_id), time_stamp, digits(&module.debug_id)];
    ids.into_iter().flatten().find(|id| id != "00000000")
}
