//! TATP: seven transactions on the subscribers of a mobile network.

mod audit;
mod tables;
mod transactions;

use anyhow::Result;

pub use self::tables::{AccessInfo, CallForwarding, SpecialFacility, Subscriber, sub_nbr};
use crate::audit::Audit;
use crate::driver::Mix;
use crate::rng::{Rng, Shares};
use crate::schema::Number;
use crate::store::{Hint, Intent, Outcome, Store, Tx, Workload};
use crate::tally::Tally;

pub struct Tatp {
    /// At least 1.
    pub subscribers: u32,
    pub distribution: Distribution,
    /// Decides the first rows.
    pub seed: u64,
}

/// How subscribers are drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Distribution {
    /// The benchmark's skewed distribution
    Nurand,
    /// Every subscriber is as likely
    Uniform,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    GetSubscriberData,
    GetNewDestination,
    GetAccessData,
    UpdateSubscriberData,
    UpdateLocation,
    InsertCallForwarding,
    DeleteCallForwarding,
}

impl Kind {
    /// Whether the transaction is given a `sub_nbr`, and no `s_id`.
    #[inline(always)]
    fn is_by_number(self) -> bool {
        matches!(
            self,
            Self::UpdateLocation | Self::InsertCallForwarding | Self::DeleteCallForwarding
        )
    }
}

static MIX: Shares<Kind> = Shares::new(&[
    (Kind::GetSubscriberData, 35),
    (Kind::GetNewDestination, 10),
    (Kind::GetAccessData, 35),
    (Kind::UpdateSubscriberData, 2),
    (Kind::UpdateLocation, 14),
    (Kind::InsertCallForwarding, 2),
    (Kind::DeleteCallForwarding, 2),
]);

/// The inputs of a transaction, which uses those that it needs.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub kind: Kind,
    pub s_id: u32,
    pub sub_nbr: Number,
    /// An `ai_type` or an `sf_type`.
    pub row_type: u8,
    pub start: u8,
    pub end: u8,
    /// Seeds the values that are written.
    pub values: u64,
}

impl Tatp {
    #[inline(always)]
    fn subscriber(&self, rng: &mut Rng) -> u32 {
        let uniform = rng.between(1, self.subscribers);
        let spread = match (self.distribution, self.subscribers) {
            (Distribution::Uniform, _) => return uniform,
            (_, ..=1_000_000) => 65_535,
            (_, ..=10_000_000) => 1_048_575,
            _ => 2_097_151,
        };
        (rng.between(0, spread) | uniform) % self.subscribers + 1
    }
}

impl Mix for Tatp {
    type Request = Request;
    const KINDS: &'static [&'static str] = &[
        "get_subscriber_data",
        "get_new_destination",
        "get_access_data",
        "update_subscriber_data",
        "update_location",
        "insert_call_forwarding",
        "delete_call_forwarding",
    ];

    #[inline(always)]
    fn request(&self, rng: &mut Rng) -> Request {
        let (kind, s_id) = (MIX.draw(rng), self.subscriber(rng));
        let (s_id, sub_nbr) =
            if kind.is_by_number() { (0, sub_nbr(s_id)) } else { (s_id, [0; 15]) };
        // One draw among the 4 types, 3 starts and 24 ends.
        let inputs = rng.below(4 * 3 * 24);
        let (row_type, start, end) = (inputs % 4 + 1, inputs / 4 % 3 * 8, inputs / 12 + 1);
        let (row_type, start, end) = (row_type as u8, start as u8, end as u8);
        Request { kind, s_id, sub_nbr, row_type, start, end, values: rng.word() }
    }

    #[inline(always)]
    fn kind(request: &Request) -> usize {
        request.kind as usize
    }
}

impl Workload for Tatp {
    const NAME: &'static str = "tatp";
    const ENTRIES_PER_UNIT: f64 = 10.75;

    #[inline(always)]
    fn intent(request: &Request) -> Intent {
        match request.kind {
            Kind::GetSubscriberData | Kind::GetNewDestination | Kind::GetAccessData => Intent::Read,
            Kind::UpdateSubscriberData => Intent::Tentative,
            _ => Intent::Write,
        }
    }

    #[inline(always)]
    fn hint(request: &Request, hints: &mut impl Hint<Self>) {
        transactions::hint(request, hints);
    }

    #[inline(always)]
    fn execute(request: &Request, tx: &mut impl Tx<Self>) -> Outcome {
        transactions::execute(request, tx)
    }

    fn audit(&self, store: &impl Store<Self>, tally: &Tally) -> Result<Audit> {
        audit::run(self, store, tally)
    }
}
