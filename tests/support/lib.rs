//! Helpers that the unit tests and the program tests share.

#![cfg(unix)]

mod coverage;
mod haiku_program;
mod scratch;
mod watchdog;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

pub use coverage::Coverage;
pub use haiku_program::haiku_program;
pub use scratch::scratch_folder;
pub use watchdog::{TIMEOUT, Watchdog, output, wait};

/// A snapshot of a folder tree. It maps each relative path to a description and the file's
/// contents. A description looks like `file 644`, `folder 755` or `link to DESTINATION`.
pub type Files = BTreeMap<String, (String, Vec<u8>)>;

/// Reads everything below `root`, without following links.
pub fn files(root: &Path) -> Files {
    let mut tree = Files::new();
    let mut pending = vec![root.to_owned()];
    while let Some(folder) = pending.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let metadata = path.symlink_metadata().unwrap();
            let mode = metadata.permissions().mode() & 0o7777;
            let state = if metadata.is_symlink() {
                (format!("link to {}", path.read_link().unwrap().display()), Vec::new())
            } else if metadata.is_dir() {
                pending.push(path.clone());
                (format!("folder {mode:o}"), Vec::new())
            } else {
                (format!("file {mode:o}"), fs::read(&path).unwrap())
            };
            tree.insert(path.strip_prefix(root).unwrap().to_str().unwrap().to_owned(), state);
        }
    }
    tree
}

/// Returns the paths at which two trees differ. In a failure, these are easier to read than the
/// trees.
pub fn differences(a: &Files, b: &Files) -> Vec<String> {
    let paths: std::collections::BTreeSet<_> = a.keys().chain(b.keys()).collect();
    paths.into_iter().filter(|path| a.get(*path) != b.get(*path)).cloned().collect()
}

/// Asserts that two trees are equal, listing the paths that differ if they are not.
#[track_caller]
pub fn assert_same(a: &Files, b: &Files) {
    assert_eq!(differences(a, b), [""; 0]);
}

/// Writes a file, creating its parent folders.
pub fn write(path: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
    fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    fs::write(path, contents).unwrap();
}

/// Copies the contents of the folder `from` into `to`, preserving modes, times and links.
pub fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    assert!(
        std::process::Command::new("cp")
            .arg("-a")
            .arg(from.join("."))
            .arg(to)
            .status()
            .unwrap()
            .success()
    );
}

/// Returns the path of `part` within the corpus of real packages (see CONTRIBUTING.md).
/// Panics if `PAWL_CORPUS` is unset or the path does not exist.
pub fn corpus(part: &str) -> PathBuf {
    let path =
        PathBuf::from(std::env::var_os("PAWL_CORPUS").expect("PAWL_CORPUS must name the corpus"))
            .join(part);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// Parses a file that has one JSON value on each line.
pub fn json_lines(path: &Path) -> Vec<serde_json::Value> {
    fs::read_to_string(path)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// Returns the string `field` of each object in a JSON array.
pub fn column(list: &serde_json::Value, field: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap().to_owned()).collect()
}

/// A seeded random number generator that gives the same sequence on every machine.
pub struct Dice(blake3::OutputReader);

impl Dice {
    pub fn new(seed: impl std::fmt::Display) -> Self {
        Self(blake3::Hasher::new().update(seed.to_string().as_bytes()).finalize_xof())
    }

    /// Returns a number in `0..limit`. The result never exceeds 65,535, whatever the limit.
    pub fn below(&mut self, limit: usize) -> usize {
        let mut bytes = [0; 2];
        self.0.fill(&mut bytes);
        usize::from(u16::from_le_bytes(bytes)) % limit
    }

    /// Returns true with a probability of about 1 in `count`.
    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }
}
