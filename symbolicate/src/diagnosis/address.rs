//! What an address tells by its value alone.

use super::Case;

/// No system maps memory below this.
pub const NULL_PAGES: u64 = 0x1_0000;
/// How far from a pointer its object's fields are taken to lie.
const FIELDS: u64 = 0x1000;

/// What debugging heaps and kernels fill memory with.
#[derive(Clone, Copy)]
pub enum Poison {
    Freed,
    NeverSet,
}

const POISONS: [(u32, Poison); 14] = [
    (0xdddd_dddd, Poison::Freed),
    (0xfeee_feee, Poison::Freed),
    (0xf0f0_f0f0, Poison::Freed),
    (0x6b6b_6b6b, Poison::Freed),
    (0x5a5a_5a5a, Poison::Freed),
    (0x5555_5555, Poison::Freed),
    (0xe5e5_e5e5, Poison::Freed),
    (0xefef_efef, Poison::Freed),
    (0xcdcd_cdcd, Poison::NeverSet),
    (0xcccc_cccc, Poison::NeverSet),
    (0xbaad_f00d, Poison::NeverSet),
    (0xbebe_bebe, Poison::NeverSet),
    (0xa5a5_a5a5, Poison::NeverSet),
    (0xaaaa_aaaa, Poison::NeverSet),
];

pub fn poison(address: u64) -> Option<Poison> {
    /// Linux points the links of a removed list entry here.
    const REMOVED: u64 = 0xdead_0000_0000_0100;
    let is_near = |pattern: u64| address.abs_diff(pattern) < FIELDS;
    let fits = |half: u32| is_near(half.into()) || is_near(u64::from(half) * 0x1_0000_0001);
    let found = POISONS.iter().find(|(half, _)| fits(*half)).map(|(_, poison)| *poison);
    found.or(is_near(REMOVED).then_some(Poison::Freed))
}

/// Whether all its bytes are printable, as when a string was copied over a pointer.
pub fn is_text(address: u64) -> bool {
    address.to_le_bytes()[1..].iter().all(|byte| (b' '..=b'~').contains(byte))
}

/// The address that could not be used, if the report has one that means that.
pub(super) fn of(case: &Case) -> Option<u64> {
    if let Some(fault) = case.seen.fault {
        return fault.address;
    }
    let address = case.crash.fault_address?.0;
    Some(address).filter(|address| *address != u64::MAX && (*address != 0 || !is_general(case)))
}

pub(super) fn is_wild(case: &Case) -> bool {
    of(case).is_some_and(|address| address >= NULL_PAGES)
}

/// A general protection fault, for which the processor gives no address.
pub(super) fn is_general(case: &Case) -> bool {
    case.reason_has(&["si_kernel", "gpflt", "general protection"])
        || case.crash.details.values().any(|detail| detail.contains("SI_KERNEL"))
}
