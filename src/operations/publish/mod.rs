//! Writes files into folders that are not targets: packages, indexes, mirrors and unpacked trees.

pub mod authoring;
pub mod mirror;
pub mod unpack;

#[cfg(test)]
#[cfg(unix)]
mod tests;
