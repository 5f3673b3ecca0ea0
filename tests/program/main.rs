//! End-to-end tests of the built program, through its arguments, its output and the files that it
//! leaves behind.
//!
//! A test creates a [`sandbox::Sandbox`] (a temporary folder with its own `HOME`), writes packages
//! into it and runs pawl there. By convention the target is the sandbox's `root` folder and the
//! source is its `repo` folder. These modules provide the shared helpers:
//!
//! - `sandbox` runs commands and checks their results.
//! - `packages` and `hpkg` build packages without using any of pawl's code.
//! - `systems` runs one scenario on all four systems, with the demo's packages.
//! - `server` is a loopback HTTP server with scripted responses.
//! - `terminal` drives pawl in a pseudo-terminal.
//! - `tracer` kills pawl at a chosen system call.
//!
//! A test whose name starts with `slow_`, `tools_`, `mount_`, `root_` or `corpus_` is ignored by
//! default; see CONTRIBUTING.md. `.ci/not-under-wine` matches tests and modules by name, so check
//! that file when you rename one.

#![cfg(unix)]
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod boot_packages;
mod booting;
mod cat;
mod claw;
mod commands;
mod corpus;
#[cfg(target_os = "linux")]
mod crash_recovery;
mod derived_cache;
mod disk_identity;
mod dos_compatibility;
mod drive_letters;
mod haiku;
mod haiku_locations;
#[cfg(target_os = "linux")]
mod haiku_packaging;
mod haiku_sources;
mod haiku_states;
mod help;
mod hostile;
mod hpkg;
mod http_responses;
mod image_tools;
mod images;
mod kiss;
mod kiss_builds;
mod kiss_compatibility;
mod kiss_ownership;
mod kiss_sources;
mod kiss_unchanged_files;
mod kiss_upgrades;
mod lifecycle;
mod manual;
mod migration;
mod mirrors;
mod mounts;
mod network;
mod new_image;
mod packages;
mod platforms;
mod proxies;
mod publishing;
mod sandbox;
mod search;
mod server;
mod svardos;
mod systems;
mod terminal;
mod text_encodings;
#[cfg(target_os = "linux")]
mod tracer;
mod undo;
mod user_files;
mod vhd;
