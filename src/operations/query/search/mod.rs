//! Finding packages: by words, by filters, and by the files that they hold.

mod broken;
mod columns;
mod completion;
mod facets;
mod file_lists;
mod file_matches;
mod groups;

mod query;
mod searchable;

pub use broken::{BrokenRows, find_broken_rows};
pub use completion::complete_filter;
pub use file_lists::FileLists;
pub use file_matches::FileMatches;
pub use groups::{FilterGroupSection, filter_groups};
pub use query::{Query, StateFilter};
pub use searchable::{FilterInputs, SearchableSnapshot};
