//! pawl is a terminal browser for the packages of KittenOS NEO, Haiku, SvarDOS and KISS Linux.
//!
//! Its interface is the `pawl` command. The library only lets that command be run from Rust.

mod base;
mod catalog;
mod cli;
mod config;
mod demo;
mod disk;
mod fetch;
#[cfg(any(test, feature = "internals"))]
#[doc(hidden)]
pub mod internals;
mod ledger;
mod operations;
mod plan;
mod systems;
#[cfg(test)]
#[cfg(unix)]
mod testing;
mod transaction;
mod tui;
mod worker;

/// Runs pawl with the arguments of this process.
pub fn run() -> std::process::ExitCode {
    cli::run()
}
