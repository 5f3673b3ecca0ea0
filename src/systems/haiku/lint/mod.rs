//! Checks a draft, a package or a repository against what Haiku's own tools require.

mod description;
mod files;
mod header;
mod package;
mod repository;

pub use description::check_completeness;
pub use files::{check_referenced_files, follow_links};
pub use package::{check_draft, check_file};
pub use repository::check_repository;
