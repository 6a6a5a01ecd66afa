//! What Linux's threads wait for, from the arguments of `futex` and the lock around its word.
//!
//! None of it needs symbols: C libraries cannot change the layout of a lock that programs embed.

use std::collections::BTreeMap;

use native::Cpu;
use native::bytes::u32_at;
use rustc_hash::FxHashMap;

use super::{Holder, Wait};
use crate::dump::ThreadState;
use crate::walk::{Registers, Walker};

const WAIT: u32 = 0;
const LOCK_PI: u32 = 6;
const WAIT_BITSET: u32 = 9;
const LOCK_PI2: u32 = 13;
const PRIVATE: u32 = 128;
const REAL_TIME: u32 = 256;
/// In a word that holds its owner's id.
const HAS_WAITERS: u32 = 1 << 31;
/// In a word that holds no id, for glibc, bionic and Rust alike.
const CONTENDED: u32 = 2;
const MAX_THREAD_ID: u32 = 1 << 22;
/// Where glibc and musl keep a thread's id, from x64's thread pointer.
const ID_OFFSETS: [u64; 2] = [720, 48];

/// A call that waits with no time limit.
struct Call {
    address: u64,
    command: u32,
    flags: u32,
    expected: u32,
    sp: u64,
}

struct Process<'a, 'w> {
    walker: &'a Walker<'w>,
    by_id: FxHashMap<u64, usize>,
    by_pointer: BTreeMap<u64, usize>,
    /// Whether `by_id` is sure to have the ids as the process knew them. A dump from outside its
    /// container has others.
    knows_ids: bool,
}

pub fn waits(walker: &Walker, threads: &[ThreadState]) -> Vec<Option<Wait>> {
    let process = Process::new(walker, threads);
    let wait = |thread: &ThreadState| process.wait(&call(walker.cpu, thread.registers.as_ref()?)?);
    threads.iter().map(wait).collect()
}

fn call(cpu: Cpu, registers: &Registers) -> Option<Call> {
    let get = |register| registers.get(register);
    let arguments = match cpu {
        // The result has replaced the call's number, unless the call was about to be made again.
        // `syscall` leaves its return address in rcx.
        Cpu::X86_64 => match (get(0)?.cast_signed(), get(2)?.wrapping_sub(get(cpu.pc())?)) {
            (-513 | -512, 0) | (202, 2) => [5, 4, 1, 10],
            _ => return None,
        },
        Cpu::Arm64 if get(8)? == 98 => [0, 1, 2, 3],
        _ => return None,
    };
    let [address, operation, expected, timeout] = arguments.map(get);
    let (address, operation) = (address?, operation? as u32);
    let (command, flags) = (operation & !(PRIVATE | REAL_TIME), operation & (PRIVATE | REAL_TIME));
    let is_wait = matches!(command, WAIT | WAIT_BITSET | LOCK_PI | LOCK_PI2);
    // Other calls start with a small number, such as a file's.
    let is_word = address.is_multiple_of(4) && (MAX_THREAD_ID.into()..1 << 63).contains(&address);
    let call = Call { address, command, flags, expected: expected? as u32, sp: get(cpu.sp())? };
    (is_wait && is_word && timeout? == 0).then_some(call)
}

impl<'a, 'w> Process<'a, 'w> {
    fn new(walker: &'a Walker<'w>, threads: &[ThreadState]) -> Self {
        let listed = || threads.iter().zip(0..);
        let mut process = Self {
            walker,
            by_id: listed().map(|(thread, at)| (thread.id, at)).collect(),
            by_pointer: listed()
                .filter_map(|(thread, at)| Some((thread.thread_pointer?, at)))
                .collect(),
            knows_ids: false,
        };
        let own_ids = ID_OFFSETS.iter().find_map(|offset| {
            let own_id = |(thread, at): (&ThreadState, usize)| {
                let pointer = thread.thread_pointer.filter(|&it| walker.word(it) == Some(it))?;
                let [id] = process.fields(pointer.checked_add(*offset)?)?;
                (1..=MAX_THREAD_ID).contains(&id).then_some((id.into(), at))
            };
            let ids: FxHashMap<u64, usize> = listed().map(own_id).collect::<Option<_>>()?;
            (ids.len() == threads.len()).then_some(ids)
        });
        if let Some(ids) = own_ids {
            (process.by_id, process.knows_ids) = (ids, true);
        }
        process
    }

    fn wait(&self, call: &Call) -> Option<Wait> {
        let (address, word) = (call.address, self.fields(call.address).map(|[word]| word));
        if matches!(call.command, LOCK_PI | LOCK_PI2) {
            return self.lock(call, "mutex", address, word? & (u32::MAX >> 2));
        }
        // The thread was about to wake.
        if word.is_some_and(|word| word != call.expected) {
            return None;
        }
        let lock = match call.command {
            WAIT => self.glibc_mutex(call).or_else(|| self.musl_mutex(call)),
            _ => self.glibc_rwlock(call),
        };
        lock.or_else(|| self.join(call)).or_else(|| self.stream(call)).or_else(|| {
            // musl's condition variables wait for the same value, in a word on the waiter's stack.
            let is_own = address.wrapping_sub(call.sp) < 256 && call.command == WAIT;
            match call.flags {
                PRIVATE if call.expected == CONTENDED && !is_own => {
                    Some(Wait::Lock { kind: "lock", address, holder: Holder::Unknown })
                }
                // Another process can end any other wait.
                flags => (flags & PRIVATE != 0).then_some(Wait::Wakeup),
            }
        })
    }

    fn glibc_mutex(&self, call: &Call) -> Option<Wait> {
        let [word, _, owner, users, kind] = self.fields(call.address)?;
        let is_held = word == CONTENDED || word == owner | HAS_WAITERS;
        let is_mutex = is_held && (1..1 << 16).contains(&users) && kind < 1 << 10;
        self.lock(call, "mutex", call.address, is_mutex.then_some(owner)?)
    }

    /// Only the recursive, checking and robust kinds have an owner.
    fn musl_mutex(&self, call: &Call) -> Option<Wait> {
        const BUSY: u32 = 16;
        let address = Some(call.address - 4).filter(|it| it.is_multiple_of(8))?;
        let [kind, word, waiters] = self.fields(address)?;
        let is_mutex = kind < 1 << 8 && (1..1 << 16).contains(&waiters);
        match word.checked_sub(HAS_WAITERS).filter(|_| is_mutex)? {
            BUSY if kind == 0 => {
                Some(Wait::Lock { kind: "mutex", address, holder: Holder::Unknown })
            }
            owner if kind & 15 != 0 => self.lock(call, "mutex", address, owner),
            _ => None,
        }
    }

    /// Threads wait on its third or fourth word. Readers are counted, and only a writer is named.
    fn glibc_rwlock(&self, call: &Call) -> Option<Wait> {
        const WRITING: u32 = 1;
        const WRITER_IS_NEXT: u32 = 2;
        let address = (call.address - 8) & !7;
        let [state, _, phase, writers, 0, 0, writer] = self.fields(address)? else { return None };
        let is_rwlock = state & WRITER_IS_NEXT != 0
            && matches!((phase, writers), (0..=3, 1 | 3))
            && phase & WRITING == state & WRITING
            && matches!(call.expected, 2 | 3);
        match is_rwlock.then_some(writer)? {
            0 => Some(Wait::Lock { kind: "rwlock", address, holder: Holder::Unknown }),
            writer => self.lock(call, "rwlock", address, writer),
        }
    }

    /// The lock of one of glibc's `FILE`s has its owner's thread pointer.
    fn stream(&self, call: &Call) -> Option<Wait> {
        let owner = self.walker.word(call.address + 8).filter(|_| call.expected == CONTENDED)?;
        let holder = Holder::Thread(*self.by_pointer.get(&owner).filter(|_| call.command == WAIT)?);
        Some(Wait::Lock { kind: "stream lock", address: call.address, holder })
    }

    /// The word is in the other thread's control block, and in glibc it holds that thread's id.
    fn join(&self, call: &Call) -> Option<Wait> {
        let is_shared = call.flags & PRIVATE == 0;
        let by_id = self.by_id.get(&call.expected.into()).filter(|_| is_shared);
        let by_place = || {
            let (pointer, at) = self.by_pointer.range(..=call.address).next_back()?;
            let size = if is_shared { 2304 } else { 72 };
            (call.address - pointer < size && self.walker.cpu == Cpu::X86_64).then_some(at)
        };
        by_id.or_else(by_place).copied().map(Wait::Join)
    }

    fn lock(&self, call: &Call, kind: &'static str, address: u64, owner: u32) -> Option<Wait> {
        let holder = match self.by_id.get(&owner.into()) {
            _ if !(1..=MAX_THREAD_ID).contains(&owner) => return None,
            Some(&at) => Holder::Thread(at),
            // The owner may be a thread of another process.
            None if call.flags & PRIVATE == 0 => return None,
            None if self.knows_ids => Holder::Gone(owner.into()),
            None => Holder::Unknown,
        };
        Some(Wait::Lock { kind, address, holder })
    }

    fn fields<const N: usize>(&self, address: u64) -> Option<[u32; N]> {
        let bytes = self.walker.memory.from(address)?.get(..4 * N)?;
        Some(std::array::from_fn(|index| u32_at(bytes, 4 * index).unwrap_or(0)))
    }
}
