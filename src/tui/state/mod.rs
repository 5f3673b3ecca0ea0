//! The browser's state. `update` changes it, and `view` draws it.
//!
//! [`App`] is the root. It holds the current [`Page`] and a [`Tab`] for each target, and each tab
//! has its own search, selection, queue and package panel. A value that comes from the worker is a
//! [`Loadable`].

mod app;
mod confirm;
mod link;
mod loadable;
mod mirror;
mod panel;
mod queue;
mod row_layout;
mod search;
mod setup;
mod tab;
mod viewer;

pub use app::{App, FinishedChange, Page, ProblemsPage, RunningChange};
pub use confirm::{ConfirmPage, ConfirmTarget};
pub use link::{Link, Scroll};
pub use loadable::{Loadable, take_job_result};
pub use mirror::MirrorPrompt;
pub use panel::PanelTab;
pub use queue::{likely_change, upgradable_rows, without_package};
pub use row_layout::{DisplayMode, Glyph, RowLayout};
pub use search::Completions;
pub use setup::{Candidate, Probe, SaveRequest, SetupControl, SetupPage, SetupStage, SourceChoice};
pub use tab::{Focus, InitialView, SortOrder, Tab};
pub use viewer::{FileView, JumpTarget, ViewerPage};
