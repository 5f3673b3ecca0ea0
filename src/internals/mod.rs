//! Entry points for the tests, the fuzzer and the benchmark. Not a stable interface.

mod images;
mod parsers;
#[cfg(feature = "internals")]
pub mod timing;

#[cfg(all(test, unix))]
mod tests;

pub use parsers::{PARSERS, Parser};
