//! Links, which are the selectable lines of a page, and the scroll position among them.

use crate::catalog::{InstallLocation, PackageId, RowId};
use crate::plan::RequestItem;

/// What a selectable line refers to, and so what Enter does on it.
#[derive(Debug, Clone, PartialEq)]
pub enum Link {
    /// One version of the package in the panel.
    Version(PackageId),
    /// The index of a source that is a writable disk and does not have this package.
    Disk(usize),
    /// Another package.
    Row(RowId),
    /// A line of the dependency tree: the child index at each level that leads to it, and the
    /// package that provides the dependency, if there is one.
    Dependency(Vec<usize>, Option<RowId>),
    /// An offer to download packages, so that their contents can be shown.
    Download,
    /// A file, by its index among the package's entries.
    File(usize),
    /// A section that can be folded, by its position on the page.
    Foldable(usize),
    /// A filter to put into the search field.
    Filter(String),
    /// The fix for a problem, and the location in which to make it.
    Fix(RequestItem, InstallLocation),
    SwapAlternative {
        package: String,
        path: String,
    },
}

/// The scroll position of a page, in lines.
#[derive(Debug, Clone, Copy, Default)]
pub struct Scroll {
    pub first_visible: usize,
    /// The line of the selected link.
    pub selected_line: usize,
}

impl Scroll {
    /// Returns the visible link that is nearest to `selected_line`, with its line number.
    pub fn selected_link<'l>(
        &self,
        links: &'l [(usize, Link)],
        height: usize,
    ) -> Option<&'l (usize, Link)> {
        let in_view = links
            .iter()
            .filter(|(line, _)| (self.first_visible..self.first_visible + height).contains(line));
        in_view.min_by_key(|(line, _)| line.abs_diff(self.selected_line))
    }
}
