//! The `file:` filter, which searches the paths in installed packages and in every other package
//! that can be read without a download.

use std::collections::HashMap;

use super::file_lists::FileLists;
use crate::base::{Monitor, Result, text};
use crate::catalog::RowId;
use crate::catalog::search::Excerpt;
use crate::operations::open::Snapshot;

/// How well a pattern matches a path, best first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FileMatchRank {
    /// The match runs from the start of a path component to the end of the path.
    WholeName,
    /// The match starts a path component, and ends inside the file's name.
    NameStart,
    Elsewhere,
}

/// The file of a package that best matches a pattern.
pub struct FileMatch {
    pub rank: FileMatchRank,
    pub excerpt: Excerpt,
}

/// Converts a path to lower case with forward slashes. Each character maps to exactly one, so that
/// character positions also apply to the original path.
fn normalise_path(path: &str) -> String {
    let normalise_char =
        |c: char| if c == '\\' { '/' } else { c.to_lowercase().next().unwrap_or(c) };
    path.chars().map(normalise_char).collect()
}

/// A parsed `file:` pattern, which matches any path that contains its text.
///
/// `*` matches any characters, and a leading `^` matches the start of a path component. The match
/// must reach the end of the path if the pattern ends with `$`, or has a `*` but does not end in
/// one.
struct FilePattern {
    /// The normalised pieces of text between the `*`s.
    literals: Vec<String>,
    is_anchored_at_end: bool,
}

impl FilePattern {
    fn new(snapshot: &Snapshot, typed: &str) -> Self {
        let normalised = normalise_path(typed);
        // Paths in a mounted package are listed without the mount point, so strip it here too.
        let package_mounts = snapshot.target.system.capabilities().package_mounts;
        let inner = package_mounts.and_then(|package_mounts| {
            package_mounts.strip_mount_prefix(normalised.trim_start_matches('/'))
        });
        let normalised = inner.map_or(normalised.clone(), |inner| format!("/{inner}"));
        let text =
            normalised.strip_prefix('^').map_or(normalised.clone(), |rest| format!("/{rest}"));
        let is_anchored_at_end = text.ends_with('$') || text.contains('*') && !text.ends_with('*');
        let literals = text.trim_end_matches('$').split('*').filter(|literal| !literal.is_empty());
        Self { literals: literals.map(str::to_owned).collect(), is_anchored_at_end }
    }

    /// Returns the byte offset of each literal in `path`, matching each as late as possible, or
    /// `None` if there is no match. `path` must be normalised and start with a slash.
    fn match_offsets(&self, path: &str) -> Option<Vec<usize>> {
        let mut offsets = Vec::new();
        let mut rest = path;
        for literal in self.literals.iter().rev() {
            let offset = rest.rfind(literal.as_str())?;
            if self.is_anchored_at_end && offsets.is_empty() && offset + literal.len() < path.len()
            {
                return None;
            }
            offsets.push(offset);
            rest = &rest[..offset];
        }
        offsets.reverse();
        Some(offsets)
    }

    fn rank_match(&self, path: &str, offsets: &[usize]) -> FileMatchRank {
        let (Some(&start), Some(last_offset), Some(last_literal)) =
            (offsets.first(), offsets.last(), self.literals.last())
        else {
            return FileMatchRank::Elsewhere;
        };
        let starts_name = path[..start].ends_with('/') || path[start..].starts_with('/');
        match &path[last_offset + last_literal.len()..] {
            "" if starts_name => FileMatchRank::WholeName,
            rest if starts_name && !rest.contains('/') => FileMatchRank::NameStart,
            _ => FileMatchRank::Elsewhere,
        }
    }

    /// Returns the best match among `paths`, which has one path per line. Shorter paths win ties.
    fn best_match_in(&self, paths: &str) -> Option<FileMatch> {
        let normalised = normalise_path(paths);
        let mut path = String::new();
        let mut best = None;
        // Quickly rule out most packages. Ignore a literal's leading slash, because it may match
        // the slash that is added to each path below.
        if !self.literals.iter().all(|literal| normalised.contains(literal.trim_start_matches('/')))
        {
            return None;
        }
        for (line, original) in
            normalised.split('\n').zip(paths.split('\n')).filter(|(line, _)| !line.is_empty())
        {
            let added_slash_length = usize::from(!line.starts_with('/'));
            path.clear();
            path.extend([&"/"[..added_slash_length], line]);
            let Some(offsets) = self.match_offsets(&path) else { continue };
            let score = (self.rank_match(&path, &offsets), original.len());
            if best.as_ref().is_some_and(|(best_score, _)| *best_score <= score) {
                continue;
            }
            let highlighted = offsets.iter().zip(&self.literals).flat_map(|(&offset, literal)| {
                let start = path[..offset].chars().count();
                (start..start + literal.chars().count())
                    .filter_map(|index| index.checked_sub(added_slash_length))
            });
            best = Some((
                score,
                Excerpt {
                    field: "file",
                    text: original.into(),
                    highlighted_chars: highlighted.collect(),
                },
            ));
        }
        best.map(|((rank, _), excerpt)| FileMatch { rank, excerpt })
    }
}

/// The results of the `file:` filters of one query.
pub struct FileMatches {
    /// Each pattern as it was typed, with the best match in each matching row.
    by_pattern: Vec<(String, HashMap<RowId, FileMatch>)>,
    /// The rows whose files could not be listed.
    pub(super) unread_rows: Vec<RowId>,
    /// How many of `unread_rows` are not hidden by default.
    visible_unread_count: usize,
}

impl FileMatches {
    /// Searches `lists` for each of the patterns.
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
        let visible_unread_count = unread.filter(|package| !package.is_hidden_by_default()).count();
        Ok(Self { by_pattern, unread_rows: lists.unread_rows.clone(), visible_unread_count })
    }

    /// Returns the rows that match `pattern`, or `None` if that pattern was not searched for.
    pub(super) fn rows_matching(&self, pattern: &str) -> Option<impl Iterator<Item = RowId>> {
        let (_, rows) = self.by_pattern.iter().find(|(known, _)| known == pattern)?;
        Some(rows.keys().copied())
    }

    /// Returns the names of the matched files that start with `prefix`, ignoring ASCII case.
    pub(super) fn file_names_with_prefix(&self, prefix: &str) -> impl Iterator<Item = &str> {
        let found = self.by_pattern.iter().flat_map(|(_, rows)| rows.values());
        let paths = found
            .filter(|found| found.rank != FileMatchRank::Elsewhere)
            .map(|found| &found.excerpt.text);
        let names = paths.filter_map(|path| path.rsplit(['/', '\\']).next());
        names.filter(move |name| {
            name.get(..prefix.len()).is_some_and(|head| head.eq_ignore_ascii_case(prefix))
        })
    }

    /// Returns the row's best file for the first pattern that the row matches.
    pub fn best_match_for(&self, row: RowId) -> Option<&FileMatch> {
        self.by_pattern.iter().find_map(|(_, rows)| rows.get(&row))
    }

    /// Returns a note that says how many packages could not be searched, if there were any.
    pub fn unread_packages_note(&self) -> Option<String> {
        let unread = text::pluralise(self.visible_unread_count, "package");
        (self.visible_unread_count > 0)
            .then(|| format!("could not look into {unread}: not downloaded, built or readable"))
    }
}
