//! Searches for packages by words, by filters and by the files that they contain.
//!
//! The search text is parsed into a [`Query`], which a [`SearchableSnapshot`] runs. Two filters
//! need data that is slow to compute, so the caller supplies it in [`FilterInputs`]: `is:broken`
//! needs [`BrokenRows`], and `file:` needs [`FileMatches`], which are found in [`FileLists`].
//! [`complete_filter`] and [`filter_groups`] help the user to discover filters.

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
