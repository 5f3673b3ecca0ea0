//! Tests that drive the real browser on an in-memory terminal.

mod browser;
mod screens;
mod search;
mod viewer;
