//! Alternating rounds.

use anyhow::Result;

use super::summary::Summary;

/// Gives each of `contenders` one turn a round, and returns a summary for each. The order is
/// reversed every other round, so that a steady drift favours nobody.
pub fn alternate(
    rounds: usize,
    contenders: usize,
    mut turn: impl FnMut(usize) -> Result<f64>,
) -> Result<Vec<Summary>> {
    let mut samples = vec![Vec::new(); contenders];
    for round in 0..rounds {
        for at in 0..contenders {
            let who = if round % 2 == 0 { at } else { contenders - 1 - at };
            samples[who].push(turn(who)?);
        }
    }
    Ok(samples.into_iter().map(Summary::of).collect())
}

/// Alternates two contenders.
pub fn pair(
    rounds: usize,
    mut first: impl FnMut() -> Result<f64>,
    mut second: impl FnMut() -> Result<f64>,
) -> Result<[Summary; 2]> {
    let both = alternate(rounds, 2, |who| if who == 0 { first() } else { second() })?;
    Ok(both.try_into().expect("one summary for each"))
}

/// Repeats a measurement that has no partner.
pub fn repeat(rounds: usize, mut turn: impl FnMut() -> Result<f64>) -> Result<Summary> {
    Ok(alternate(rounds, 1, |_| turn())?.remove(0))
}
