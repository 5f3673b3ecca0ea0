//! Lets one test run as a quick sample by default, and exhaustively in the slow tier.

use std::fmt::Display;

use crate::Dice;

/// How many of its cases a test runs. Each case gets the same assertions either way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Coverage {
    /// A quick subset, for the default test run.
    Sample,
    /// Every case, for the slow tier.
    Full,
}

impl Coverage {
    /// Returns `sample` or `full`, according to the coverage.
    pub fn pick<T>(self, sample: T, full: T) -> T {
        match self {
            Self::Sample => sample,
            Self::Full => full,
        }
    }

    /// Returns all the cases for full coverage. For a sample, returns one random case from each run
    /// of `stride` cases, so that no long stretch is left out. The same seed gives the same sample.
    pub fn select<T: Clone>(
        self,
        cases: impl IntoIterator<Item = T>,
        stride: usize,
        seed: impl Display,
    ) -> Vec<T> {
        let cases: Vec<T> = cases.into_iter().collect();
        let mut dice = Dice::new(seed);
        let groups = cases.chunks(self.pick(stride, 1));
        groups.map(|group| group[dice.below(group.len())].clone()).collect()
    }
}

/// Declares two tests for each function that takes a [`Coverage`]: `NAME::sample`, which runs by
/// default, and `NAME::slow_full`, which is ignored.
#[macro_export]
macro_rules! tiered_tests {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[test]
            fn sample() {
                super::$name($crate::Coverage::Sample);
            }

            #[test]
            #[ignore = "slow: runs every case"]
            fn slow_full() {
                super::$name($crate::Coverage::Full);
            }
        }
    )+};
}
