//! Which of a process's modules is its program, and which come with the system.

use crate::{Crash, Module};

/// In lower case, with forward slashes.
const SYSTEM_FOLDERS: [&str; 9] = [
    "/lib/",
    "/lib32/",
    "/lib64/",
    "/usr/lib/",
    "/usr/lib32/",
    "/usr/lib64/",
    "/system/",
    "/apex/",
    "/vendor/",
];
const LIBRARY_ENDINGS: [&str; 8] =
    [".so", ".dll", ".dylib", ".sys", ".drv", ".ocx", ".pyd", ".node"];

impl Crash {
    /// The executable, if the report lists it.
    pub fn program(&self) -> Option<&Module> {
        self.modules.iter().find(|module| !module.is_library())
    }
}

impl Module {
    /// Whether the report says which build it is. Zeros stand for none.
    pub fn has_id(&self) -> bool {
        let mut ids = [&self.debug_id, &self.code_id].into_iter().flatten();
        self.time_stamp.is_some() || ids.any(|id| id.contains(|c| c != '0'))
    }

    fn is_library(&self) -> bool {
        let name = self.name.to_ascii_lowercase();
        LIBRARY_ENDINGS.iter().any(|ending| name.ends_with(ending))
            || name.contains(".so.")
            || name.starts_with('[')
            || self.path.as_ref().is_some_and(|path| path.contains(".framework/"))
    }

    /// Whether it is a library in one of the system's folders, which any program may have loaded.
    pub fn is_from_system(&self) -> bool {
        let path = self.path.as_deref().unwrap_or_default().to_ascii_lowercase().replace('\\', "/");
        self.is_library()
            && (SYSTEM_FOLDERS.iter().any(|folder| path.starts_with(folder))
                || path.contains(":/windows/"))
    }
}
