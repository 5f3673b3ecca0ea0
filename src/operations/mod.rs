//! Everything that pawl can do, as blocking functions that both front ends call.
//!
//! Each submodule imports only those before it:
//!
//! - [`open`] detects which system a disk has, recovers it after a crash, and reads it into a
//!   `Snapshot`.
//! - [`query`] answers questions about a snapshot. It writes nothing in the target.
//! - [`change`] is the write pipeline, which every change to a user's files goes through.
//! - [`publish`] makes packages, indexes and mirrors, and writes them through that pipeline.

pub mod change;
pub mod open;
pub mod publish;
pub mod query;
