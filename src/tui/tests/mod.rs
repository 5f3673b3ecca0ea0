//! Tests that drive the real browser on an in-memory terminal.

mod browser;
mod navigation;
mod queue;
mod screens;
mod search;
mod sources;
mod viewer;
