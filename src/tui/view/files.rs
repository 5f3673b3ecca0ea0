//! The Files tab: a package's tree.

use ratatui::style::Style;

use super::doc::{Doc, fit, plain, span};
use crate::base::text;
use crate::operations::query::reading::{FileTree, Item};
use crate::transaction::Node;
use crate::tui::state::Link;
use crate::tui::theme::Theme;

const SIZE_WIDTH: usize = 9;

pub fn fill(theme: &Theme, version: &str, tree: &FileTree, doc: &mut Doc) {
    let contents = &tree.contents;
    let width = doc.width.saturating_sub(SIZE_WIDTH);
    let files = text::counted(contents.members.len(), "file");
    let size = text::size(tree.size());
    let heading = match contents.is_recipe {
        true => format!("Its files are known only once it is built. Its recipe has {files}."),
        false => format!("{files}, of {size}, in {} {version}", contents.package),
    };
    doc.text(&heading, theme.dim);
    doc.many(tree.visible.len(), |line| {
        let position = tree.visible[line];
        let entry = &tree.entries[tree.visible[line]];
        let mut size = span(format!("{:>SIZE_WIDTH$}", text::size(entry.size)), theme.dim);
        let (marker, name, style, link) = match entry.item {
            Item::Folder { is_folded: true, files, .. } => {
                let name = format!("{}  ({})", entry.name, text::count(files));
                ("▸ ", name, theme.bold, Link::Folding(position))
            }
            Item::Folder { .. } => ("▾ ", entry.name.clone(), theme.bold, Link::Folding(position)),
            Item::File(member) => {
                let mut name = entry.name.clone();
                match &contents.members[member].node {
                    Node::Absent => size = span("  missing", theme.danger),
                    Node::Link(to) => (name, size) = (format!("{name} > {to}"), plain("")),
                    Node::File(..) | Node::Folder(_) => {}
                }
                ("  ", name, Style::new(), Link::File(member))
            }
        };
        let indent = (2 * entry.depth).min(width / 2);
        let name = span(fit(&name, width.saturating_sub(indent + 2)), style);
        (vec![span(" ".repeat(indent) + marker, theme.accent), name, size], Some(link))
    });
}
