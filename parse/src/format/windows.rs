//! What the formats of Windows share: exception codes, and the one-frame record of a fault.

use crash::{Address, Crash, Frame, Module, Os};

/// `EXCEPTION_ACCESS_VIOLATION (0xc0000005)`, or only the number of a rarer code.
pub fn reason(code: Address) -> String {
    let name = match code.0 {
        0x4000_0015 => "STATUS_FATAL_APP_EXIT",
        0x8000_0003 => "EXCEPTION_BREAKPOINT",
        0xc000_0005 => "EXCEPTION_ACCESS_VIOLATION",
        0xc000_0006 => "EXCEPTION_IN_PAGE_ERROR",
        0xc000_0008 => "EXCEPTION_INVALID_HANDLE",
        0xc000_001d => "EXCEPTION_ILLEGAL_INSTRUCTION",
        0xc000_0094 => "EXCEPTION_INT_DIVIDE_BY_ZERO",
        0xc000_00fd => "EXCEPTION_STACK_OVERFLOW",
        0xc000_0374 => "STATUS_HEAP_CORRUPTION",
        0xc000_0409 => "STATUS_STACK_BUFFER_OVERRUN",
        0xc000_041d => "STATUS_FATAL_USER_CALLBACK_EXCEPTION",
        0xe043_4352 => "Unhandled .NET exception",
        0xe06d_7363 => "Unhandled C++ exception",
        code => return format!("{code:#010x}"),
    };
    format!("{name} ({:#010x})", code.0)
}

/// Reads the values that Windows records of a fault, in its order: name, version and time stamp
/// of the application, the same of the module, the exception code, and the offset.
pub fn fault(
    [program, version, program_stamp, module, module_version, module_stamp, code, offset]: [&str;
        8],
) -> Crash {
    let file = |name: &str, version: &str, stamp: &str| Module {
        name: name.into(),
        version: Some(version.into()).filter(|_| !matches!(version, "" | "0.0.0.0")),
        time_stamp: stamp
            .parse::<Address>()
            .ok()
            .and_then(|stamp| u32::try_from(stamp.0).ok())
            .filter(|stamp| *stamp > 0),
        ..Module::default()
    };
    let module = module.trim_end_matches("_unloaded");
    let is_named = !program.is_empty();
    let program = file(program, version, program_stamp);
    let mut crash = Crash {
        os: Some(Os::Windows),
        reason: code.parse().ok().map(reason),
        product: is_named.then(|| program.name.to_string()),
        version: program.version.as_deref().map(String::from),
        modules: Vec::from_iter(is_named.then_some(program)),
        ..Crash::default()
    };
    // Where a hash of the stack stands for the module, the offset may name the last known call.
    let caller = offset.split_once("_FROM_").and_then(|(_, caller)| caller.split_once('+'));
    if let Some((module, offset)) = caller.filter(|(module, _)| *module != "unknown") {
        let (module, offset) = (Some(module.into()), offset.parse().ok());
        crash.frames.push(Frame { module, offset, ..Frame::default() });
        return crash;
    }
    let offset = offset.parse().ok();
    if module.eq_ignore_ascii_case("unknown") || module.starts_with("StackHash") {
        crash
            .frames
            .extend(offset.map(|address| Frame { address: Some(address), ..Frame::default() }));
    } else {
        crash.frames.push(Frame { module: Some(module.into()), offset, ..Frame::default() });
        crash.modules.push(file(module, module_version, module_stamp));
    }
    crash
}
