//! The write pipeline. Every change to a user's files passes through these stages:
//!
//! | stage | module | result |
//! |---|---|---|
//! | request | [`proposal`] | a `ChangeRequest` from either front end |
//! | plan | [`propose`] | steps that install, replace or remove packages |
//! | changes | [`change_set`] | a `CommitSpec`, which the system describes as a tree of files |
//! | preflight | [`preflight`] | problems, warnings and one commit strategy |
//! | confirmation | the front end | the user accepts the `Proposal` |
//! | commit | [`apply`], [`commit`] | the new state or the old one |
//! | history | [`history`] | an entry, with the data that undo needs |
//!
//! A front end calls [`propose::propose`], shows the resulting proposal, and passes it to
//! [`apply::apply`] if the user confirms. If the commit needs root, [`elevate`] runs it in a second
//! process.
//!
//! Commands that write outside a target, such as `unpack` and `mirror`, have no plan and no
//! history. They join the pipeline at the changes stage, through a [`destination::Destination`].

pub mod apply;
mod change_set;
pub mod clean;
mod commit;
pub mod destination;
pub mod elevate;
mod history;
pub mod package_lists;
mod preconditions;
pub mod preflight;
pub mod proposal;
pub mod propose;
pub mod step_files;

#[cfg(test)]
#[cfg(unix)]
mod tests;
