//! What the browser knows. `update` changes it, and `view` draws it.

mod app;
mod confirm;
mod link;
mod load;
mod mirror;
mod panel;
mod rows;
mod search;
mod setup;
mod tab;
mod viewer;

pub use app::{App, Applying, Page, Problems};
pub use confirm::{Confirm, Subject};
pub use link::{Link, Scroll};
pub use load::{Load, finish};
pub use mirror::MirrorPrompt;
pub use panel::PanelTab;
pub use rows::{Glyph, Rows, Shape};
pub use search::Completions;
pub use setup::{Setup, Spot, Stage};
pub use tab::{Focus, Sort, Start, Tab};
pub use viewer::{Goal, Reading, Viewer};
