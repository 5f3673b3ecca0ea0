//! Draws the panel's Files tab, which shows a package's files as a tree.

use ratatui::style::Style;
use unicode_width::UnicodeWidthStr;

use super::document::{Document, fit_to_width, plain_span, styled_span};
use crate::base::text;
use crate::operations::query::reading::{FileTree, FileTreeEntryKind};
use crate::systems::FileAttribute;
use crate::transaction::Node;
use crate::tui::state::Link;
use crate::tui::theme::Theme;

const SIZE_WIDTH: usize = 9;

/// Names a file's attributes, to follow its name. The `BEOS:` that most start with is left out.
fn describe_attributes(attributes: &[FileAttribute]) -> String {
    let names = attributes.iter().map(|attribute| attribute.name.trim_start_matches("BEOS:"));
    let names = names.collect::<Vec<_>>().join(" ");
    if names.is_empty() { names } else { format!("  [{names}]") }
}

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
        let mut attributes = String::new();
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
                attributes = describe_attributes(&contents.entries[index].file_attributes);
                ("  ", name, Style::new(), Link::File(index))
            }
        };
        let indent = (2 * entry.depth).min(width / 2);
        let room = width.saturating_sub(indent + 2);
        let name_width = if attributes.is_empty() { room } else { room.min(name.width()) };
        let spans = vec![
            styled_span(" ".repeat(indent) + marker, theme.accent),
            styled_span(fit_to_width(&name, name_width), style),
            styled_span(fit_to_width(&attributes, room - name_width), theme.dim),
            size,
        ];
        (spans, Some(link))
    });
}
