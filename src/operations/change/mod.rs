//! The write pipeline.

pub mod apply;
mod change_set;
pub mod clean;
pub mod elevate;
mod execute;
pub mod lists;
pub mod outside;
pub mod preflight;
pub mod proposal;
pub mod propose;
mod record;
pub mod step_files;

#[cfg(test)]
#[cfg(unix)]
mod tests;
