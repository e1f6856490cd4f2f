//! Zipf's law with exponent 0.99, by the method of Gray and others, as YCSB draws it.

use crate::rng::Rng;

const THETA: f64 = 0.99;
/// 1 / (1 - `THETA`).
const ALPHA: i32 = 100;
/// Terms of the harmonic sum that are added one by one; an integral gives the rest.
const EXACT_TERMS: u32 = 1000;

pub struct Zipf {
    items: u32,
    zeta_2: f64,
    zeta_n: f64,
    eta: f64,
}

fn zeta(items: u32) -> f64 {
    let exact = items.min(EXACT_TERMS);
    let integral = |to: u32| (f64::from(to) + 0.5).powf(1.0 - THETA) / (1.0 - THETA);
    let head: f64 = (1..=exact).map(|rank| f64::from(rank).powf(-THETA)).sum();
    head + (integral(items) - integral(exact))
}

impl Zipf {
    pub fn new(items: u32) -> Self {
        let (zeta_2, zeta_n) = (zeta(2), zeta(items));
        let eta = (1.0 - (2.0 / f64::from(items)).powf(1.0 - THETA)) / (1.0 - zeta_2 / zeta_n);
        Self { items, zeta_2, zeta_n, eta }
    }

    /// A rank below the number of items. 0 is the likeliest.
    #[inline(always)]
    pub fn draw(&self, rng: &mut Rng) -> u32 {
        let share = (rng.word() >> 11) as f64 / (1_u64 << 53) as f64;
        let mass = share * self.zeta_n;
        let tail = f64::from(self.items) * (self.eta * (share - 1.0) + 1.0).powi(ALPHA);
        let rank = if mass < self.zeta_2 { u32::from(mass >= 1.0) } else { tail as u32 };
        rank.min(self.items - 1)
    }
}
