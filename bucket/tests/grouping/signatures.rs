//! Which frames name a bug.

use crash::{Address, Cause, Crash, CrashId, Module};

use crate::{crash, fingerprint, segv};

#[track_caller]
fn check(crash: &Crash, expected: &str) {
    assert_eq!(fingerprint(crash).signature, expected, "{:?}", crash.frames);
}

#[test]
fn the_way_a_native_crash_was_reported_does_not_matter() {
    for above in [
        "",
        "libc.so.6!+0x1a2b; ",
        "__memcpy_avx_unaligned_erms; std::vector<int>::push_back; ",
        "VCRUNTIME140.dll!memcpy; ",
        "__pthread_kill_implementation; __GI_raise; __GI_abort; __assert_fail_base; __assert_fail; ",
        "abort; shop::on_terminate; __cxxabiv1::__terminate; std::terminate; __cxa_throw; ",
        "KERNELBASE.dll!RaiseException; _CxxThrowException; ",
        "raise; abort; __libc_message; malloc_printerr; _int_free; operator delete; ",
        "write_report; on_fault; <signal>; ",
        "write_report; _sigtramp; ",
        "MiniDumpWriteDump; filter; UnhandledExceptionFilter; KiUserExceptionDispatcher; ",
        "google::LogMessage::Fail; google::LogMessageFatal::~LogMessageFatal; ",
        "__asan_memcpy; ",
        "my::hook; rust_begin_unwind; core::panicking::panic_fmt; core::option::unwrap_failed; ",
    ] {
        for below in ["", "; main; __libc_start_main; _start", "; worker; start_thread; clone3"] {
            let stack = format!("{above}till!shop::Cart::add; till!shop::Till::scan{below}");
            check(&segv(&stack), "shop::Cart::add | shop::Till::scan");
        }
    }
}

#[test]
fn main_counts_only_when_nothing_above_it_does() {
    check(&segv("parse; main; till!+0x10"), "parse");
    check(&segv("strlen; main; __libc_start_main"), "main");
}

#[test]
fn whoever_runs_the_event_loop_is_not_to_blame() {
    for runner in ["run_dialog; main", "main"] {
        let event = format!("g_closure_invoke; g_main_context_dispatch; {runner}");
        check(&segv(&format!("on_click; {event}")), "on_click");
    }
    check(&segv("g_main_loop_run; run_dialog; main"), "run_dialog");
}

#[test]
fn a_wrapper_does_not_use_up_the_signature() {
    check(&segv("abort; die; load; open; main"), "die | load | open");
    check(
        &segv("g_str_hash; g_hash_table_lookup; find"),
        "g_str_hash | g_hash_table_lookup | find",
    );
}

#[test]
fn the_depth_of_a_recursion_does_not_matter() {
    check(&segv("walk; load; main"), "walk | load");
    check(&segv("walk; walk; walk; load; main"), "walk | load");
}

#[test]
fn an_unnamed_trampoline_is_found_in_a_backtrace() {
    let stack = "till!on_fault; libc.so.6!+0x3c050; till!add; till!scan; libc.so.6!+0x2724a";
    check(&crash("glibc", "", stack), "add | scan");
    check(&segv("till!compare; libc.so.6!+0x3c050; till!sort"), "compare | sort");
}

#[test]
fn scanned_frames_count_only_when_nothing_better_exists() {
    check(&segv("add; ?stale; ?scan"), "add");
    check(&segv("ntdll.dll!+0x10; ?add; ?scan"), "add | scan");
    check(&segv("libc.so.6!+0x10; ?stale; ?add; =scan; =run"), "add | scan");
}

#[test]
fn each_runtime_skips_its_own_frames() {
    let java = "java.util.Objects.requireNonNull; a.b.Cart.lambda$add$1; a.b.Cart$$Lambda$4/12.run; \
                a.b.Cart.add; jdk.proxy2.$Proxy7.add; a.b.Till.scan; a.b.Shop.run; a.b.Shop.main";
    let expected = "NullPointerException | a.b.Cart.add | Till.scan | Shop.run";
    check(&crash("java", "java.lang.NullPointerException", java), expected);

    let dotnet = "System.ThrowHelper.Throw; Shop.Cart.<Add>d__3.MoveNext; \
                  System.Runtime.CompilerServices.TaskAwaiter.GetResult; Shop.Till.Scan";
    let expected = "ArgumentException | Shop.Cart.Add | Till.Scan";
    check(&crash("dotnet", "System.ArgumentException", dotnet), expected);

    let python = "loads at /usr/lib/python3.11/json/__init__.py; \
                  get at /usr/lib/python3/dist-packages/feed/api.py; \
                  <listcomp> at /srv/cart.py; abort at /srv/cart.py";
    check(&crash("python", "KeyError", python), "KeyError | api.get | cart.abort");

    let go = "main.recovered; panic; runtime.panicmem; strings.Repeat; a.org/shop.(*Cart).Add; \
              a.org/shop.Scan.func1; runtime.goexit";
    check(&crash("go", "panic", go), "a.org/shop.Cart.Add | shop.Scan");

    let node = "Object.readFileSync at node:fs; Cart.add at /srv/cart.js; Array.map at <anonymous>; \
                async scan at /srv/till.js";
    check(&crash("node", "Error [ERR_X]", node), "Error | Cart.add | till.scan");

    let kernel = "dump_stack_lvl; kasan_report; ring!ring_pop; ring!ring_read.cold; vfs_read";
    check(&crash("kernel", "Oops", kernel), "ring_pop | ring_read");

    let mixed = "libscan.so!Java_a_Scan_run; java.util.ArrayList.forEach; a.b.Scan.lambda$run$0";
    check(&crash("hs_err", "SIGSEGV", mixed), "Java_a_Scan_run | Scan.run");
}

#[test]
fn wrapping_exceptions_count_only_when_the_root_cause_shows_nothing() {
    let wrapped = |stack| {
        let cause = Cause { frames: segv("a.Job.run").frames, ..Cause::default() };
        Crash { causes: vec![cause], ..crash("java", "java.io.IOException", stack) }
    };
    check(&wrapped("java.io.File.open; a.Cart.load"), "IOException | a.Cart.load");
    check(&wrapped("java.io.File.open"), "IOException | a.Job.run");
}

#[test]
fn an_overflow_is_its_cycle_wherever_it_was_cut() {
    let cycle = ["row", "cell", "table"];
    for (start, leaf) in [(0, ""), (1, "malloc; "), (2, "pad; digits; digits; digits; ")] {
        for depth in [40, 1000] {
            let frames: Vec<_> = cycle.into_iter().cycle().skip(start).take(depth).collect();
            let stack = format!("{leaf}{}", frames.join("; "));
            for reason in ["SIGSEGV", "EXCEPTION_STACK_OVERFLOW", "stack-overflow"] {
                check(&crash("core", reason, &stack), "stack overflow | cell | row | table");
            }
        }
    }
    let python = "fmt at a.py; walk at a.py; walk at a.py; walk at a.py; <module> at a.py";
    check(&crash("python", "RecursionError", python), "stack overflow | a.walk");
}

#[test]
fn a_fault_under_a_recursion_is_no_overflow() {
    let under = |depth| format!("leaf; {}main", "walk; ".repeat(depth));
    check(&segv(&under(60)), "leaf | walk");
    check(&crash("core", "SIGABRT", &under(500)), "leaf | walk");
    for address in [0, 8] {
        check(&Crash { fault_address: Some(Address(address)), ..segv(&under(500)) }, "leaf | walk");
    }
}

#[test]
fn running_out_of_memory_is_recognised() {
    check(&segv("abort; __cxa_throw; operator new; grow"), "out of memory | grow");
    check(&segv("abort; alloc::alloc::handle_alloc_error; grow"), "out of memory | grow");
    check(&crash("java", "java.lang.OutOfMemoryError", "a.B.grow"), "out of memory | a.B.grow");
    check(&segv("abort; malloc_printerr; malloc; operator new; grow"), "grow");
}

#[test]
fn without_symbols_the_module_build_and_offset_count() {
    let with = |module| Crash { modules: vec![module], ..segv("Till.exe!+0x1149; Till.exe!+0x20") };
    let module = Module { name: "Till.exe".into(), ..Module::default() };
    let dump = with(Module { code_id: Some("63F14E2B361000".into()), ..module.clone() });
    let log = with(Module { time_stamp: Some(0x63f1_4e2b), ..module });
    for crash in [dump, log] {
        check(&crash, "till@63f14e2b+0x1149 | till@63f14e2b+0x20");
        assert!(fingerprint(&crash).provisional);
    }
    let stripped = crash("gdb", "SIGSEGV", "0x55c4f9de6557; liba.so.1!0x7f79b1ee224a");
    check(&stripped, "0x...557 | liba+0x...24a");
    assert!(!fingerprint(&segv("libc.so.6!+0x10; add; scan; till!+0x20")).provisional);
}

#[test]
fn a_crash_without_frames_never_goes_by_its_signal_alone() {
    let bare = |id: &str| Crash { id: CrashId::from(id.to_owned()), ..segv("") };
    assert_ne!(fingerprint(&bare("1")).key(), fingerprint(&bare("2")).key());
    let message = Some("no row 17 in 'prices'".to_owned());
    check(
        &Crash { message, ..crash("python", "KeyError", "") },
        "KeyError | no row _ in _ | no stack",
    );
}

#[test]
fn a_stack_of_system_frames_names_its_product() {
    let event = crash("eventlog", "e06d7363", "KERNELBASE.dll!+0x13fa72");
    let event = Crash { product: Some("till".into()), ..event };
    check(&event, "kernelbase+0x13fa72 | e06d7363 | in till");
}

#[test]
fn an_apple_exception_goes_by_where_it_was_thrown() {
    let aborted = "libsystem_c.dylib!abort; libobjc.A.dylib!objc_exception_rethrow; \
        CoreFoundation!CFRunLoopRunSpecific; UIKitCore!UIApplicationMain; Till!main";
    let thrown = segv(
        "CoreFoundation!__exceptionPreprocess; libobjc.A.dylib!objc_exception_throw; \
         Till!-[Cart lineAt:]; Till!-[Cart total]",
    );
    let name = Some(crash::Thread::THROWN.to_owned());
    let threads = vec![crash::Thread { id: None, name, frames: thrown.frames }];
    let report = Crash { threads, ..crash("ips", "EXC_CRASH (SIGABRT)", aborted) };
    check(&report, "-[Cart lineAt:] | -[Cart total]");
    let explanation = bucket::explain(&report, &bucket::Rules::default());
    assert!(!explanation.frames.contains(&bucket::FrameUse::Signature));
    assert!(explanation.notes[0].contains("last exception"), "{:?}", explanation.notes);
}

#[test]
fn an_address_outside_every_module_gives_way_to_its_caller() {
    for wild in ["0x7f79b1ee224a", "0x4141414141414141"] {
        check(&segv(&format!("{wild}; till!Cart::add; till!Till::scan")), "Cart::add | Till::scan");
    }
    // gdb names no module for a stripped program.
    check(&crash("gdb", "SIGSEGV", "0x55c4f9de6557; Till::scan"), "0x...557 | Till::scan");
}

#[test]
fn the_aborts_of_android_and_hotspot_are_not_the_bug() {
    let jni = "libc.so!abort; libart.so!art::Runtime::Abort; libbase.so!android::base::SetAborter; \
        libbase.so!android::base::LogMessage::~LogMessage; libart.so!art::JavaVMExt::JniAbort; \
        libart.so!art::CheckJNI::NewStringUTF; libcam.so!Codec::name; libcam.so!Codec::open";
    check(&crash("tombstone", "SIGABRT", jni), "Codec::name | Codec::open");
    let check_failed = "libjvm.so!VMError::report_and_die; libjvm.so!report_vm_error; \
        libcam.so!Codec::name; StubRoutines::call_stub";
    check(&crash("hs_err", "Internal Error", check_failed), "Codec::name");
}

#[test]
fn a_module_without_a_place_in_it_is_not_enough() {
    let frames = vec![crash::Frame { module: Some("mscorlib".into()), ..Default::default() }];
    let report =
        Crash { frames, product: Some("till".into()), ..crash("wer", "System.IO.IOException", "") };
    check(&report, "mscorlib | System.IO.IOException | in till");
}

#[test]
fn a_constructor_keeps_its_class() {
    let stack = "Shop.Data.Prices.Load; Shop.Data.Prices..ctor";
    check(
        &crash("dotnet", "System.FormatException", stack),
        "FormatException | Shop.Data.Prices.Load | Prices..ctor",
    );
}

#[test]
fn the_unnamed_frames_of_gfortrans_runtime_do_not_count() {
    let stack = "0x7fe5e48218c2; 0x7fe5e48223b9; 0x7fe5e4822949; __grid_MOD_relax; solver; main";
    check(&crash("gfortran", "Fortran runtime error", stack), "__grid_MOD_relax | solver");
}
