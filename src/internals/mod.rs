//! Entry points for the tests, the fuzzer and the benchmark. Not a stable interface.

mod images;
mod parsers;
#[cfg(feature = "internals")]
pub mod timing;

#[cfg(test)]
#[cfg(unix)]
mod tests;

pub use parsers::{PARSERS, Parser};
