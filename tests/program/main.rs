//! Tests of the built program, through its arguments, its output and the files that it leaves.

#![cfg(unix)]
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod boot;
mod cat;
mod claw;
mod commands;
mod corpus;
mod dos_rules;
mod haiku;
mod haiku_places;
mod haiku_sources;
mod haiku_states;
mod hostile;
mod hpkg;
mod identity;
mod image_tools;
mod images;
mod kept;
#[cfg(target_os = "linux")]
mod kills;
mod kiss;
mod kiss_builds;
mod kiss_habits;
mod kiss_identical;
mod kiss_ownership;
mod kiss_sources;
mod kiss_upgrades;
mod lifecycle;
mod migration;
mod mirrors;
mod mounts;
mod network;
mod ordinary_files;
mod packages;
mod platforms;
mod proxies;
mod publishing;
mod replies;
mod sandbox;
mod search;
mod server;
mod svardos;
mod systems;
mod terminal;
#[cfg(target_os = "linux")]
mod tracer;
mod undo;
mod users_files;
