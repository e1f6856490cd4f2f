//! TATP's audit: row counts, parents, and the index against the subscribers.

use anyhow::Result;

use super::{AccessInfo, CallForwarding, Kind, SpecialFacility, Subscriber, Tatp, sub_nbr};
use crate::audit::{Audit, both};
use crate::schema::{Member, Relation};
use crate::store::Store;
use crate::tally::Tally;

/// Secondary keys that are looked up together.
const LOOKUPS: usize = 4096;

#[derive(Clone, Copy)]
struct Rows {
    loaded: u64,
    found: u64,
}

fn scan<T: Relation<Schema = Tatp>>(
    tatp: &Tatp,
    store: &impl Store<Tatp>,
    mut visit: impl FnMut(T::Key, T::Row),
) -> Result<Rows> {
    let mut rows = Rows { loaded: T::all_rows(tatp).count() as u64, found: 0 };
    store.scan::<T>(|key, row| {
        rows.found += 1;
        visit(key, row);
    })?;
    Ok(rows)
}

/// The rows of subscriber, and how many of them have an id or a number that they should not.
fn subscribers(tatp: &Tatp, store: &impl Store<Tatp>) -> Result<(Rows, u64)> {
    let mut wrong = 0;
    let rows = scan::<Subscriber>(tatp, store, |s_id, row| {
        wrong += u64::from(!(1..=tatp.subscribers).contains(&s_id) || row.sub_nbr != sub_nbr(s_id));
    })?;
    Ok((rows, wrong))
}

/// How many subscribers the index does not lead to.
fn unindexed(tatp: &Tatp, store: &impl Store<Tatp>) -> Result<u64> {
    let mut missed = 0;
    for first in (1..=tatp.subscribers).step_by(LOOKUPS) {
        let ids = (first..=tatp.subscribers).take(LOOKUPS);
        let keys = store.find::<Subscriber>(&ids.clone().map(sub_nbr).collect::<Vec<_>>())?;
        missed += ids.zip(keys).filter(|&(s_id, key)| key != Some(s_id)).count() as u64;
    }
    Ok(missed)
}

/// The rows of special_facility and call_forwarding, and the forwardings without a facility.
fn forwardings(tatp: &Tatp, store: &impl Store<Tatp>) -> Result<(Rows, Rows, u64)> {
    // For each `s_id`, a bit for each `sf_type`.
    let mut types = vec![0_u8; tatp.subscribers as usize + 1];
    let bit = |sf_type: u8| 1_u8.unbounded_shl(sf_type.into());
    let facilities = scan::<SpecialFacility>(tatp, store, |(s_id, sf_type), _| {
        if let Some(types) = types.get_mut(s_id as usize) {
            *types |= bit(sf_type);
        }
    })?;
    let mut orphans = 0;
    let forwardings = scan::<CallForwarding>(tatp, store, |(s_id, sf_type, _), _| {
        orphans += u64::from(types.get(s_id as usize).is_none_or(|has| has & bit(sf_type) == 0));
    })?;
    Ok((facilities, forwardings, orphans))
}

pub(super) fn run(tatp: &Tatp, store: &impl Store<Tatp>, tally: &Tally) -> Result<Audit> {
    let (((subscribers, misnumbered), access, unindexed), (facilities, forwardings, orphans)) =
        both(
            || {
                let access = scan::<AccessInfo>(tatp, store, |_, _| {})?;
                Ok((subscribers(tatp, store)?, access, unindexed(tatp, store)?))
            },
            || forwardings(tatp, store),
        )?;
    let succeeded = |kind: Kind| i128::from(tally.of(kind as usize).succeeded);
    let (inserted, deleted) =
        (succeeded(Kind::InsertCallForwarding), succeeded(Kind::DeleteCallForwarding));
    let loaded = i128::from(forwardings.loaded);
    let figures = vec![
        ("forwardings_loaded", loaded),
        ("forwardings_inserted", inserted),
        ("forwardings_deleted", deleted),
    ];

    let mut audit = Audit { figures, ..Audit::default() };
    audit.expect_rows(Subscriber::NAME, subscribers.found, subscribers.loaded);
    audit.expect_rows(AccessInfo::NAME, access.found, access.loaded);
    audit.expect_rows(SpecialFacility::NAME, facilities.found, facilities.loaded);
    audit.expect_rows(CallForwarding::NAME, forwardings.found, loaded + inserted - deleted);
    audit.expect("forwardings without a facility", orphans, 0);
    audit.expect("subscribers with a wrong id or number", misnumbered, 0);
    audit.expect("subscribers that the index does not lead to", unindexed, 0);
    let rows: u64 = audit.rows.iter().map(|&(_, rows)| rows).sum();
    let indexed = i128::from(store.entries()?) - i128::from(rows);
    audit.expect("keys in the index", indexed, subscribers.found);
    Ok(audit)
}
