//! Finding packages: by words, by filters, and by the files that they hold.

mod broken;
mod columns;
mod complete;
mod facets;
mod file_lists;
mod files;
mod groups;

mod query;
mod searchable;

pub use broken::{Broken, broken};
pub use complete::complete;
pub use file_lists::FileLists;
pub use files::FileMatches;
pub use groups::{Section, groups};
pub use query::{Query, State};
pub use searchable::{Findings, Searchable};
