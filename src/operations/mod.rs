//! What pawl can do, whichever face asks. Everything here may block, and takes a monitor.

pub mod apply;
pub mod audit;
pub mod clean;
pub mod compare;
pub mod detect;
mod edits;
pub mod elevate;
mod execute;
pub mod inspect;
mod kept;
mod leftover;
pub mod lists;
pub mod mirror;
mod outside;
pub mod preflight;
pub mod proposal;
pub mod propose;
pub mod publish;
pub mod reading;
mod record;
mod recover;
pub mod search;
mod site;
mod snapshot;
pub mod step_files;
mod survey;
mod target;
pub mod unpack;
pub mod verify;
mod work;

#[cfg(test)]
#[cfg(unix)]
mod tests;

pub use snapshot::Snapshot;
pub use target::{Environment, Target, TargetSpec, no_target};
