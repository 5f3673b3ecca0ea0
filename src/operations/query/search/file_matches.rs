//! `file:`, which looks into what is installed and into every package that is on this machine.

use std::collections::HashMap;

use super::file_lists::FileLists;
use crate::base::{Monitor, Result, text};
use crate::catalog::RowId;
use crate::catalog::search::Excerpt;
use crate::operations::open::Snapshot;

/// Best first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FileMatchRank {
    WholeName,
    NameStart,
    Elsewhere,
}

/// A package's best file for a pattern.
pub struct FileMatch {
    pub rank: FileMatchRank,
    pub excerpt: Excerpt,
}

/// Lower case, with forward slashes. Each character gives one.
fn normalise_path(path: &str) -> String {
    let letter = |c: char| if c == '\\' { '/' } else { c.to_lowercase().next().unwrap_or(c) };
    path.chars().map(letter).collect()
}

/// Text that a path holds. `*` stands for anything, and then the pattern ends the path, as `$` does.
struct FilePattern {
    literals: Vec<String>,
    is_anchored_at_end: bool,
}

impl FilePattern {
    fn new(snapshot: &Snapshot, typed: &str) -> Self {
        let folded = normalise_path(typed);
        let package_mounts = snapshot.target.system.capabilities().package_mounts;
        let inner = package_mounts.and_then(|package_mounts| {
            package_mounts.strip_mount_prefix(folded.trim_start_matches('/'))
        });
        let folded = inner.map_or(folded.clone(), |inner| format!("/{inner}"));
        let text = folded.strip_prefix('^').map_or(folded.clone(), |rest| format!("/{rest}"));
        let ends_path = text.ends_with('$') || text.contains('*') && !text.ends_with('*');
        let pieces = text.trim_end_matches('$').split('*').filter(|piece| !piece.is_empty());
        Self { literals: pieces.map(str::to_owned).collect(), is_anchored_at_end: ends_path }
    }

    /// Where each piece stands, as late as it can. The path is folded, and starts with a slash.
    fn match_offsets(&self, path: &str) -> Option<Vec<usize>> {
        let mut places = Vec::new();
        let mut rest = path;
        for piece in self.literals.iter().rev() {
            let at = rest.rfind(piece.as_str())?;
            if self.is_anchored_at_end && places.is_empty() && at + piece.len() < path.len() {
                return None;
            }
            places.push(at);
            rest = &rest[..at];
        }
        places.reverse();
        Some(places)
    }

    fn rank_match(&self, path: &str, places: &[usize]) -> FileMatchRank {
        let (Some(&start), Some(last)) = (places.first(), places.last().zip(self.literals.last()))
        else {
            return FileMatchRank::Elsewhere;
        };
        let starts_name = path[..start].ends_with('/') || path[start..].starts_with('/');
        match &path[last.0 + last.1.len()..] {
            "" if starts_name => FileMatchRank::WholeName,
            rest if starts_name && !rest.contains('/') => FileMatchRank::NameStart,
            _ => FileMatchRank::Elsewhere,
        }
    }

    /// `paths` has one to a line.
    fn best_match_in(&self, paths: &str) -> Option<FileMatch> {
        let folded = normalise_path(paths);
        let mut path = String::new();
        let mut best = None;
        // The slash that a path is given may be the first piece's own.
        if !self.literals.iter().all(|piece| folded.contains(piece.trim_start_matches('/'))) {
            return None;
        }
        for (line, shown) in
            folded.split('\n').zip(paths.split('\n')).filter(|(line, _)| !line.is_empty())
        {
            let lead = usize::from(!line.starts_with('/'));
            path.clear();
            path.extend([&"/"[..lead], line]);
            let Some(places) = self.match_offsets(&path) else { continue };
            let rank = (self.rank_match(&path, &places), shown.len());
            if best.as_ref().is_some_and(|(known, _)| *known <= rank) {
                continue;
            }
            let marks = places.iter().zip(&self.literals).flat_map(|(&at, piece)| {
                let start = path[..at].chars().count();
                (start..start + piece.chars().count()).filter_map(|mark| mark.checked_sub(lead))
            });
            best = Some((
                rank,
                Excerpt { field: "file", text: shown.into(), highlighted_chars: marks.collect() },
            ));
        }
        best.map(|((fit, _), excerpt)| FileMatch { rank: fit, excerpt })
    }
}

/// What the `file:` filters of one query have found.
pub struct FileMatches {
    by_pattern: Vec<(String, HashMap<RowId, FileMatch>)>,
    pub(super) unread_rows: Vec<RowId>,
    /// How many of those the browser lists.
    visible_unread_count: usize,
}

impl FileMatches {
    pub fn find(
        snapshot: &Snapshot,
        lists: &FileLists,
        patterns: &[String],
        monitor: &Monitor,
    ) -> Result<Self> {
        let mut by_pattern = Vec::new();
        for typed in patterns {
            let pattern = FilePattern::new(snapshot, typed);
            let mut rows = HashMap::<RowId, FileMatch>::new();
            for (row, paths) in &lists.paths {
                monitor.check_cancelled()?;
                if let Some(found) = pattern.best_match_in(paths)
                    && rows.get(row).is_none_or(|known| found.rank < known.rank)
                {
                    rows.insert(*row, found);
                }
            }
            by_pattern.push((typed.clone(), rows));
        }
        let unread =
            lists.unread_rows.iter().map(|&row| snapshot.catalog.row(row).display_package());
        let missed = unread.filter(|package| !package.is_hidden_by_default()).count();
        Ok(Self {
            by_pattern,
            unread_rows: lists.unread_rows.clone(),
            visible_unread_count: missed,
        })
    }

    /// `None` for a pattern that was not looked for.
    pub(super) fn rows_matching(&self, pattern: &str) -> Option<impl Iterator<Item = RowId>> {
        let (_, rows) = self.by_pattern.iter().find(|(known, _)| known == pattern)?;
        Some(rows.keys().copied())
    }

    /// Of the files that were found. `start` is in lower case.
    pub(super) fn file_names_with_prefix(&self, start: &str) -> impl Iterator<Item = &str> {
        let found = self.by_pattern.iter().flat_map(|(_, rows)| rows.values());
        let paths = found
            .filter(|found| found.rank != FileMatchRank::Elsewhere)
            .map(|found| &found.excerpt.text);
        let names = paths.filter_map(|path| path.rsplit(['/', '\\']).next());
        names.filter(move |name| {
            name.get(..start.len()).is_some_and(|head| head.eq_ignore_ascii_case(start))
        })
    }

    pub fn best_match_for(&self, row: RowId) -> Option<&FileMatch> {
        self.by_pattern.iter().find_map(|(_, rows)| rows.get(&row))
    }

    /// What the search could not see, if anything.
    pub fn unread_packages_note(&self) -> Option<String> {
        let unread = text::pluralise(self.visible_unread_count, "package");
        (self.visible_unread_count > 0)
            .then(|| format!("could not look into {unread}: not downloaded, built or readable"))
    }
}
