//! Helpers that the unit tests and the program tests share.

#![cfg(unix)]

mod coverage;
mod watchdog;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

pub use coverage::Coverage;
pub use watchdog::{TIMEOUT, Watchdog, output, wait};

/// Each path below a folder, with its kind, its mode and its contents.
pub type Files = BTreeMap<String, (String, Vec<u8>)>;

pub fn files(top: &Path) -> Files {
    let mut all = Files::new();
    let mut pending = vec![top.to_owned()];
    while let Some(folder) = pending.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let found = path.symlink_metadata().unwrap();
            let mode = found.permissions().mode() & 0o7777;
            let state = if found.is_symlink() {
                (format!("link to {}", path.read_link().unwrap().display()), Vec::new())
            } else if found.is_dir() {
                pending.push(path.clone());
                (format!("folder {mode:o}"), Vec::new())
            } else {
                (format!("file {mode:o}"), fs::read(&path).unwrap())
            };
            all.insert(path.strip_prefix(top).unwrap().to_str().unwrap().to_owned(), state);
        }
    }
    all
}

/// The paths at which two trees differ, which reads better in a failure than both trees.
pub fn differences(a: &Files, b: &Files) -> Vec<String> {
    let paths: std::collections::BTreeSet<_> = a.keys().chain(b.keys()).collect();
    paths.into_iter().filter(|path| a.get(*path) != b.get(*path)).cloned().collect()
}

#[track_caller]
pub fn assert_same(a: &Files, b: &Files) {
    assert_eq!(differences(a, b), [""; 0]);
}

pub fn write(path: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
    fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    fs::write(path, contents).unwrap();
}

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

pub fn corpus(part: &str) -> PathBuf {
    let path =
        PathBuf::from(std::env::var_os("PAWL_CORPUS").expect("PAWL_CORPUS must name the corpus"))
            .join(part);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

pub fn json_lines(path: &Path) -> Vec<serde_json::Value> {
    fs::read_to_string(path)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// The text of one field of each object in a list.
pub fn column(list: &serde_json::Value, field: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap().to_owned()).collect()
}

/// Random numbers that a seed decides, on any machine.
pub struct Dice(blake3::OutputReader);

impl Dice {
    pub fn new(seed: impl std::fmt::Display) -> Self {
        Self(blake3::Hasher::new().update(seed.to_string().as_bytes()).finalize_xof())
    }

    pub fn below(&mut self, limit: usize) -> usize {
        let mut bytes = [0; 2];
        self.0.fill(&mut bytes);
        usize::from(u16::from_le_bytes(bytes)) % limit
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }
}
