//! What can be done to a server, and how each operation's arguments are drawn.

use fastrand::Rng;

use super::files::{BUGS, Build, CASES, CUSTOMERS, DUMPS, File, LOGS, Sending};
use super::state::{ARCHIVES, Model};

/// Declares the enum, and draws each variant as often as its weight says.
macro_rules! operations {
    ($($(#[$doc:meta])* $weight:literal => $name:ident $(($($argument:ty),+))?,)+) => {
        #[derive(Clone, Copy, Debug)]
        pub enum Operation {
            $($(#[$doc])* $name $(($($argument),+))?,)+
        }

        impl Operation {
            /// The model may yet refuse it.
            pub fn draw(rng: &mut Rng, model: &Model) -> Option<Self> {
                let mut roll = rng.i32(0..[$($weight),+].iter().sum());
                $(
                    roll -= $weight;
                    if roll < 0 {
                        return Some(Self::$name $(($(<$argument>::draw(rng, model)?),+))?);
                    }
                )+
                unreachable!("{roll} is past the last weight")
            }
        }
    };
}

operations! {
    26 => Upload(Sending),
    2 => Resend(Stored),
    /// Process again.
    4 => Rework(Stored),
    6 => Correct(Stored, Customer, Option<Case>),
    4 => Delete(Stored),
    /// The first customer's uploads go to the second.
    3 => Rename(Customer, Customer),
    2 => Symbols(Build),
    /// The first bug's bucket goes into the second's.
    6 => Merge(Bug, Bug),
    8 => Export(Archive),
    /// For one customer's uploads, or for all.
    6 => Retention(Tier, Option<Customer>),
    6 => Erase(Customer),
    /// Into the same server.
    4 => Restore(Archive, Originals),
    /// An empty server restores the archive and carries on. It never learns of the other archives.
    12 => TakeOver(Archive, Originals),
    /// Signal 9, and a restart.
    4 => Kill(AfterMillis),
}

trait Draw: Sized {
    fn draw(rng: &mut Rng, model: &Model) -> Option<Self>;
}

/// An upload that the server has.
#[derive(Clone, Copy, Debug)]
pub struct Stored(pub Sending);

#[derive(Clone, Copy, Debug)]
pub struct Bug(pub &'static str);

#[derive(Clone, Copy, Debug)]
pub struct Customer(pub &'static str);

#[derive(Clone, Copy, Debug)]
pub struct Case(pub &'static str);

#[derive(Clone, Copy, Debug)]
pub struct Archive(pub usize);

#[derive(Clone, Copy, Debug)]
pub struct AfterMillis(pub u64);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    Warm,
    Cold,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Originals {
    Fetched,
    LeftInArchive,
}

impl Draw for Sending {
    fn draw(rng: &mut Rng, model: &Model) -> Option<Self> {
        let any = |rng: &mut Rng| match rng.u8(..10) {
            0..5 => File::Log(rng.usize(..LOGS)),
            5..9 => File::Dump(rng.usize(..DUMPS.len())),
            _ => File::Unreadable(rng.usize(..2)),
        };
        let known = Stored::draw(rng, model).filter(|_| rng.u8(..3) == 0);
        let file = known.map_or_else(|| any(rng), |Stored(it)| it.file);
        let file = file.log().filter(|_| rng.bool()).map_or(file, File::Rotated);
        let is_dump = matches!(file, File::Dump(_));
        // Whose a nameless copy of a customer's dump is, the model cannot tell.
        let customer = rng.choice(CUSTOMERS).filter(|_| is_dump || rng.u8(..6) > 0);
        let customer =
            known.filter(|_| !is_dump && rng.bool()).map_or(customer, |it| it.0.customer);
        let case = rng.choice(CASES).filter(|_| rng.u8(..4) > 0);
        let attachment = (is_dump && rng.u8(..3) == 0).then(|| File::Unreadable(rng.usize(..3)));
        Some(Self { file, customer, case, attachment })
    }
}

impl Draw for Stored {
    fn draw(rng: &mut Rng, model: &Model) -> Option<Self> {
        rng.choice(&model.live.uploads).copied().map(Self)
    }
}

impl<T: Draw> Draw for Option<T> {
    fn draw(rng: &mut Rng, model: &Model) -> Option<Self> {
        Some(T::draw(rng, model).filter(|_| rng.bool()))
    }
}

macro_rules! drawn_from {
    ($($argument:ty: $choices:expr;)+) => {$(
        impl Draw for $argument {
            fn draw(rng: &mut Rng, _: &Model) -> Option<Self> {
                rng.choice($choices)
            }
        }
    )+};
}

drawn_from! {
    Build: [Self::Old, Self::New];
    Bug: BUGS.map(Self);
    Customer: CUSTOMERS.map(Self);
    Case: CASES.map(Self);
    Archive: (0..ARCHIVES).map(Self);
    AfterMillis: [0, 2, 5, 10, 20, 50, 100, 200].map(Self);
    Tier: [Self::Warm, Self::Cold];
    Originals: [Self::Fetched, Self::LeftInArchive];
}
