//! What the browser knows. `update` changes it, and `view` draws it.

mod app;
mod confirm;
mod link;
mod loadable;
mod mirror;
mod panel;
mod row_layout;
mod search;
mod setup;
mod tab;
mod viewer;

pub use app::{App, Page, ProblemsPage, RunningChange};
pub use confirm::{ConfirmPage, ConfirmTarget};
pub use link::{Link, Scroll};
pub use loadable::{Loadable, take_job_result};
pub use mirror::MirrorPrompt;
pub use panel::PanelTab;
pub use row_layout::{DisplayMode, Glyph, RowLayout};
pub use search::Completions;
pub use setup::{SetupControl, SetupPage, SetupStage};
pub use tab::{Focus, InitialView, SortOrder, Tab};
pub use viewer::{FileView, JumpTarget, ViewerPage};
