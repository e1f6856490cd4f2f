//! Random numbers that are cheap, and the same for a seed on every machine and in every release.

/// A wyrand generator.
#[derive(Clone)]
pub struct Rng(u64);

#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    (product >> 64) as u64 ^ product as u64
}

/// Maps a random word to a number below `bound`.
#[inline(always)]
pub fn scale(word: u64, bound: u64) -> u64 {
    ((u128::from(word) * u128::from(bound)) >> 64) as u64
}

impl Rng {
    /// Generator number `n` of a family, such as the threads or one table's rows.
    #[inline]
    pub fn new(seed: u64, family: u8, n: u64) -> Self {
        let start = Self(seed).word() ^ u64::from(family) << 56 ^ n;
        Self(Self(start).word())
    }

    #[inline(always)]
    pub fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x2d35_8dcc_aa6c_78a5);
        fold(self.0, self.0 ^ 0x8bb8_4b93_962e_acc9)
    }

    #[inline(always)]
    pub fn below(&mut self, bound: u32) -> u32 {
        scale(self.word(), bound.into()) as u32
    }

    /// Both ends are included.
    #[inline(always)]
    pub fn between(&mut self, low: u32, high: u32) -> u32 {
        low + self.below(high - low + 1)
    }

    /// `N` bytes, each one of the `count` that begin with `first`.
    #[inline]
    pub fn bytes<const N: usize>(&mut self, first: u8, count: u32) -> [u8; N] {
        std::array::from_fn(|_| first + self.below(count) as u8)
    }
}

/// Draws items by their shares of 100, without a branch.
pub struct Shares<T>([T; 100]);

impl<T: Copy> Shares<T> {
    pub const fn new(shares: &[(T, usize)]) -> Self {
        let (mut table, mut item, mut filled) = ([shares[0].0; 100], 0, 0);
        while item < shares.len() {
            let end = filled + shares[item].1;
            while filled < end {
                table[filled] = shares[item].0;
                filled += 1;
            }
            item += 1;
        }
        assert!(filled == 100, "the shares must add up to 100");
        Self(table)
    }

    #[inline(always)]
    pub fn draw(&self, rng: &mut Rng) -> T {
        self.0[rng.below(100) as usize]
    }
}
