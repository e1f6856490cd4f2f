//! The median and spread of a few samples.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Summary {
    pub median: f64,
    pub min: f64,
    pub max: f64,
    /// One for each round, in order.
    pub samples: Vec<f64>,
}

impl Summary {
    /// # Panics
    /// If there is no sample.
    pub fn of(samples: Vec<f64>) -> Self {
        let mut sorted = samples.clone();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        let median = sorted[last / 2].midpoint(sorted[last.div_ceil(2)]);
        Self { median, min: sorted[0], max: sorted[last], samples }
    }

    /// The ratios of paired rounds, in which the machine's drift cancels out.
    pub fn over(&self, other: &Self) -> Self {
        Self::of(self.samples.iter().zip(&other.samples).map(|(a, b)| a / b).collect())
    }
}

impl From<f64> for Summary {
    fn from(sample: f64) -> Self {
        Self::of(vec![sample])
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&rounded(self.median))?;
        if self.samples.len() > 1 {
            write!(f, " ({}-{})", rounded(self.min), rounded(self.max))?;
        }
        Ok(())
    }
}

/// `value` to about three digits.
pub fn rounded(value: f64) -> String {
    let decimals = [100.0, 10.0, 0.1].iter().take_while(|&&bound| value.abs() < bound).count();
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::Summary;

    #[test]
    fn ratios_pair_the_rounds() {
        let ours = Summary::of(vec![8.0, 2.0, 6.0, 4.0]);
        assert_eq!((ours.median, ours.min, ours.max), (5.0, 2.0, 8.0));
        let ratio = ours.over(&Summary::of(vec![4.0, 1.0, 1.0, 2.0]));
        assert_eq!((ratio.median, ratio.min, ratio.max), (2.0, 2.0, 6.0));
    }
}
