//! Parsers of the flags' values.

use std::ops::RangeInclusive;
use std::time::Duration;

/// A whole number, written like `10M`, `1.5m`, `500k`, `10_000_000`, `10,000,000` or `1e7`.
fn whole(text: &str) -> Option<u128> {
    let text = text.to_ascii_lowercase();
    let suffixed = [('k', 3), ('m', 6), ('g', 9)]
        .into_iter()
        .find_map(|(suffix, zeros)| Some((text.strip_suffix(suffix)?, zeros)));
    let (number, zeros): (_, u32) = match (suffixed, text.split_once('e')) {
        (Some(suffixed), _) => suffixed,
        (None, Some((number, exponent))) => (number, exponent.parse().ok()?),
        (None, None) => (&text, 0),
    };
    let (integer, fraction) = number.split_once('.').unwrap_or((number, ""));
    // A comma separates thousands, so `1,5M` is a mistake and not 15M.
    let grouped = integer.split(',').skip(1).all(|group| group.len() == 3);
    if !grouped || !integer.starts_with(|first: char| first.is_ascii_digit()) {
        return None;
    }
    let fraction = fraction.trim_end_matches('0');
    let zeros = zeros.checked_sub(fraction.len().try_into().ok()?)?;
    let mut digits = integer.chars().filter(|&c| c != '_' && c != ',').chain(fraction.chars());
    let value = digits.try_fold(0_u128, |value, digit| {
        Some(value.saturating_mul(10).saturating_add(digit.to_digit(10)?.into()))
    })?;
    Some(value.saturating_mul(10_u128.saturating_pow(zeros)))
}

/// A parser of counts within `range`.
pub fn count<T: TryFrom<u128>>(
    range: RangeInclusive<u64>,
) -> impl Fn(&str) -> Result<T, String> + Clone {
    move |text| {
        let value = whole(text).ok_or("expected a whole number, such as 8, 500k, 10M or 1e7")?;
        if value < u128::from(*range.start()) {
            return Err(format!("must be at least {}", range.start()));
        }
        let fits = T::try_from(value).ok().filter(|_| value <= u128::from(*range.end()));
        fits.ok_or_else(|| format!("must be at most {}", range.end()))
    }
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=1e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number of seconds from 0.001 to 1e9")
}

pub fn percent(text: &str) -> Result<f64, &'static str> {
    let percent = text.strip_suffix('%').unwrap_or(text).parse().ok();
    percent.filter(|share| (0.0..=100.0).contains(share)).ok_or("expected a number from 0 to 100")
}
