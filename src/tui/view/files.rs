//! Draws the panel's Files tab, which shows a package's files as a tree.

use ratatui::style::Style;

use super::document::{Document, fit_to_width, plain_span, styled_span};
use crate::base::text;
use crate::operations::query::reading::{FileTree, FileTreeEntryKind};
use crate::transaction::Node;
use crate::tui::state::Link;
use crate::tui::theme::Theme;

const SIZE_WIDTH: usize = 9;

pub fn fill_file_tree(theme: &Theme, version: &str, tree: &FileTree, doc: &mut Document) {
    let contents = &tree.contents;
    let width = doc.width.saturating_sub(SIZE_WIDTH);
    let files = text::pluralise(contents.entries.len(), "file");
    let size = text::format_size(tree.size());
    let heading = match contents.is_recipe {
        true => format!("Its files are not known until it is built. Its recipe has {files}."),
        false => format!("{} {version} has {files} ({size})", contents.package_name),
    };
    doc.push_text(&heading, theme.dim);
    doc.push_lines(tree.visible_positions.len(), |line| {
        let position = tree.visible_positions[line];
        let entry = &tree.entries[tree.visible_positions[line]];
        let mut size =
            styled_span(format!("{:>SIZE_WIDTH$}", text::format_size(entry.size)), theme.dim);
        let (marker, name, style, link) = match entry.kind {
            FileTreeEntryKind::Folder { is_folded: true, file_count: files, .. } => {
                let name = format!("{}  ({})", entry.name, text::format_count(files));
                ("▸ ", name, theme.bold, Link::Foldable(position))
            }
            FileTreeEntryKind::Folder { .. } => {
                ("▾ ", entry.name.clone(), theme.bold, Link::Foldable(position))
            }
            FileTreeEntryKind::File(index) => {
                let mut name = entry.name.clone();
                match &contents.entries[index].node {
                    Node::Absent => size = styled_span("  missing", theme.danger),
                    Node::Link(destination) => {
                        name = format!("{name} > {destination}");
                        size = plain_span("");
                    }
                    Node::File(..) | Node::Folder(_) => {}
                }
                ("  ", name, Style::new(), Link::File(index))
            }
        };
        let indent = (2 * entry.depth).min(width / 2);
        let name = styled_span(fit_to_width(&name, width.saturating_sub(indent + 2)), style);
        (vec![styled_span(" ".repeat(indent) + marker, theme.accent), name, size], Some(link))
    });
}
