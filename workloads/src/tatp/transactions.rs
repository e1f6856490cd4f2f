//! What each TATP transaction does.

use std::hint::black_box;

use super::tables::{START_TIMES, TYPES};
use super::{AccessInfo, CallForwarding, Kind, Request, SpecialFacility, Subscriber, Tatp};
use crate::rng::Rng;
use crate::store::{Done, Hint, Outcome, Step, Stop, Tx};

#[inline(always)]
pub(super) fn hint(request: &Request, hints: &mut impl Hint<Tatp>) {
    let facility = (request.s_id, request.row_type);
    match request.kind {
        Kind::GetSubscriberData => hints.key::<Subscriber>(request.s_id),
        Kind::GetNewDestination => {
            hints.key::<SpecialFacility>(facility);
            forwardings(request).for_each(|key| hints.key::<CallForwarding>(key));
        }
        Kind::GetAccessData => hints.key::<AccessInfo>(facility),
        Kind::UpdateSubscriberData => {
            hints.key::<Subscriber>(request.s_id);
            hints.key::<SpecialFacility>(facility);
        }
        Kind::UpdateLocation => hints.secondary_key::<Subscriber>(&request.sub_nbr),
        Kind::InsertCallForwarding | Kind::DeleteCallForwarding => {
            hints.secondary_key_then::<Subscriber>(&request.sub_nbr, |s_id, hints| {
                hints.key::<CallForwarding>((s_id, request.row_type, request.start));
                if request.kind == Kind::InsertCallForwarding {
                    TYPES
                        .into_iter()
                        .for_each(|sf_type| hints.key::<SpecialFacility>((s_id, sf_type)));
                }
            });
        }
    }
}

#[inline]
pub(super) fn execute(request: &Request, tx: &mut impl Tx<Tatp>) -> Outcome {
    let &Request { s_id, row_type, start, .. } = request;
    let found = match request.kind {
        Kind::GetSubscriberData => tx.read::<Subscriber, _>(s_id, consume)?,
        Kind::GetNewDestination => get_new_destination(request, tx)?,
        Kind::GetAccessData => tx.read::<AccessInfo, _>((s_id, row_type), consume)?,
        Kind::UpdateSubscriberData => {
            let [bit, data_a, ..] = request.values.to_le_bytes();
            tx.update::<Subscriber, _>(s_id, |row| row.bit[0] = bit & 1)?.ok_or(Stop::NotFound)?;
            tx.update::<SpecialFacility, _>((s_id, row_type), |row| row.data_a = data_a)?
        }
        Kind::UpdateLocation => {
            let location = (request.values % u64::from(u32::MAX)) as u32 + 1;
            let s_id = find(request, tx)?;
            tx.update::<Subscriber, _>(s_id, |row| row.vlr_location = location)?
        }
        Kind::InsertCallForwarding => return insert_call_forwarding(request, tx),
        Kind::DeleteCallForwarding => {
            let s_id = find(request, tx)?;
            tx.remove::<CallForwarding>((s_id, row_type, start))?.then_some(())
        }
    };
    found.map(|()| Done::Plain).ok_or(Stop::NotFound)
}

#[inline(always)]
fn consume<T>(row: T) {
    black_box(&row);
}

#[inline]
fn find(request: &Request, tx: &mut impl Tx<Tatp>) -> Step<u32> {
    tx.key_by::<Subscriber>(&request.sub_nbr)?.ok_or(Stop::NotFound)
}

/// The keys of the forwardings that begin by the request's start.
#[inline(always)]
fn forwardings(request: &Request) -> impl Iterator<Item = (u32, u8, u8)> {
    let begun = START_TIMES.into_iter().take_while(|&time| time <= request.start);
    begun.map(|time| (request.s_id, request.row_type, time))
}

#[inline]
fn get_new_destination(request: &Request, tx: &mut impl Tx<Tatp>) -> Step<Option<()>> {
    let facility = (request.s_id, request.row_type);
    let mut found = None;
    if tx.read::<SpecialFacility, _>(facility, |row| row.is_active)? == Some(true) {
        for key in forwardings(request) {
            let lasts = |row: CallForwarding| (row.end_time > request.end).then_some(row.numberx);
            found = tx.read::<CallForwarding, _>(key, lasts)?.flatten().map(consume).or(found);
        }
    }
    Ok(found)
}

fn insert_call_forwarding(request: &Request, tx: &mut impl Tx<Tatp>) -> Outcome {
    let (s_id, mut has_parent) = (find(request, tx)?, false);
    tx.read_each::<SpecialFacility>(&TYPES.map(|sf_type| (s_id, sf_type)), |key, row| {
        has_parent |= key.1 == request.row_type;
        consume(row);
    })?;
    if !has_parent {
        return Err(Stop::Rejected);
    }
    let numberx = Rng::new(request.values, 0, 0).bytes(b'0', 10);
    let row = CallForwarding { end_time: request.end, numberx };
    let inserted = tx.insert::<CallForwarding>((s_id, request.row_type, request.start), &row)?;
    inserted.then_some(Done::Plain).ok_or(Stop::Rejected)
}
