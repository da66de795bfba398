//! The random numbers that NumPy's `default_rng(seed)` gives.
//!
//! A seed's results must not change between releases, and a few of them are defined by this sequence:
//! the rows that a Box-Cox power is fitted to, and parts of the Bayesian and functional simulations.
//! New work should use `simulate::noise`, whose draws can be made in parallel.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use super::normal;

/// PCG's 128-bit multiplier (O'Neill 2014).
const MULTIPLIER: u128 = 0x2360_ed05_1fc6_5da4_4385_df64_9fcc_f645;

/// Where the tail of the 256-layer ziggurat starts (Marsaglia and Tsang 2000).
const TAIL: f64 = 3.654_152_885_361_009;

/// The layers' widths, from the top. The first entry is the base, with the tail's area added.
static WIDTHS: LazyLock<[f64; 256]> = LazyLock::new(|| {
    let area = TAIL * bell(TAIL) + TAU.sqrt() * normal::cdf(-TAIL);
    let mut widths = [TAIL; 256];
    for layer in (1..255).rev() {
        widths[layer] = (-2.0 * (area / widths[layer + 1] + bell(widths[layer + 1])).ln()).sqrt();
    }
    widths[0] = area / bell(TAIL);
    widths
});

fn bell(x: f64) -> f64 {
    (-0.5 * x * x).exp()
}

/// A hash whose constant moves on with each use, as in O'Neill's `seed_seq_fe`.
fn hasher(mut constant: u32, multiplier: u32) -> impl FnMut(u32) -> u32 {
    move |value| {
        let mixed = value ^ constant;
        constant = constant.wrapping_mul(multiplier);
        let product = mixed.wrapping_mul(constant);
        product ^ product >> 16
    }
}

/// The numbers below `count`, which is below 2³², shuffled as NumPy does with these random `bits`.
pub(crate) fn permutation(count: usize, mut bits: impl FnMut() -> u32) -> Vec<usize> {
    let mut order: Vec<usize> = (0..count).collect();
    for last in (1..count).rev() {
        let mask = (last + 1).next_power_of_two() - 1;
        let mut draws = std::iter::repeat_with(|| bits() as usize & mask);
        order.swap(last, draws.find(|&other| other <= last).expect("the draws never end"));
    }
    order
}

/// PCG64, seeded as by NumPy's `SeedSequence`.
pub(crate) struct Generator {
    state: u128,
    increment: u128,
    /// The upper half of a draw whose lower half has been used.
    spare: Option<u32>,
}

impl Generator {
    pub(crate) fn new(seed: u64) -> Self {
        let mut hash = hasher(0x43b0_d7e5, 0x931e_8875);
        let mut pool = [seed as u32, (seed >> 32) as u32, 0, 0].map(&mut hash);
        for (source, target) in (0..16).map(|pair| (pair / 4, pair % 4)).filter(|pair| pair.0 != pair.1) {
            let mixed = pool[target]
                .wrapping_mul(0xca01_f9dd)
                .wrapping_sub(hash(pool[source]).wrapping_mul(0x4973_f715));
            pool[target] = mixed ^ mixed >> 16;
        }
        let mut hash = hasher(0x8b51_f9dd, 0x58f3_8ded);
        let mut wide =
            || [64, 96, 0, 32].iter().zip(pool).map(|(at, word)| u128::from(hash(word)) << at).sum();
        let (start, stream): (u128, u128) = (wide(), wide());
        let increment = stream << 1 | 1;
        let mut generator = Self { state: increment.wrapping_add(start), increment, spare: None };
        generator.bits();
        generator
    }

    fn bits(&mut self) -> u64 {
        self.state = self.state.wrapping_mul(MULTIPLIER).wrapping_add(self.increment);
        ((self.state >> 64) as u64 ^ self.state as u64).rotate_right((self.state >> 122) as u32)
    }

    fn half_bits(&mut self) -> u32 {
        self.spare.take().unwrap_or_else(|| {
            let bits = self.bits();
            self.spare = Some((bits >> 32) as u32);
            bits as u32
        })
    }

    /// A seed for another generator, below 2⁶³.
    pub(crate) fn seed(&mut self) -> u64 {
        self.bits() >> 1
    }

    /// From 0 up to 1.
    pub(crate) fn uniform(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub(crate) fn permutation(&mut self, count: usize) -> Vec<usize> {
        permutation(count, || self.half_bits())
    }

    pub(crate) fn normal(&mut self) -> f64 {
        loop {
            let bits = self.bits();
            let (layer, fraction) = (bits as u8 as usize, bits >> 9 & ((1 << 52) - 1));
            let size = fraction as f64 / (1u64 << 52) as f64 * WIDTHS[layer];
            let signed = |size: f64, bit: u32| if bits >> bit & 1 == 1 { -size } else { size };
            let above = match layer {
                0 => TAIL,
                1 => 0.0,
                _ => WIDTHS[layer - 1],
            };
            if size < above {
                return signed(size, 8);
            }
            if layer == 0 {
                return signed(TAIL + self.beyond_tail(), 17);
            }
            let floor = bell(WIDTHS[layer]);
            if floor + (bell(above) - floor) * self.uniform() < bell(size) {
                return signed(size, 8);
            }
        }
    }

    fn beyond_tail(&mut self) -> f64 {
        loop {
            let (excess, height) = (-(-self.uniform()).ln_1p() / TAIL, -(-self.uniform()).ln_1p());
            if 2.0 * height > excess * excess {
                return excess;
            }
        }
    }

    /// By the method of Marsaglia and Tsang (2000), for at least two degrees of freedom.
    pub(crate) fn chi_square(&mut self, freedom: usize) -> f64 {
        let mode = 0.5 * freedom as f64 - 1.0 / 3.0;
        loop {
            let score = self.normal();
            let cube = (1.0 + score / (9.0 * mode).sqrt()).powi(3);
            if cube > 0.0 && self.uniform().ln() < 0.5 * score * score + mode * (1.0 - cube + cube.ln()) {
                return 2.0 * mode * cube;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Generator;

    #[test]
    fn the_draws_are_numpys() {
        let mut generator = Generator::new(12_345_678_901_234);
        assert_eq!(generator.permutation(9), [8, 1, 5, 0, 7, 3, 2, 6, 4]);
        assert_eq!((generator.uniform(), generator.seed()), (0.20186049697131425, 6712088459758677609));
        let normals: f64 = (0..100_000).map(|_| generator.normal()).sum();
        let squares: f64 = (0..1000).map(|_| generator.chi_square(7)).sum();
        assert!((normals - 329.204269461).abs() < 1e-7 && (squares - 6982.860572657).abs() < 1e-7);
    }
}
