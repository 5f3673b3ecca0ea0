//! The current formats: the list (`.c2l`), the panel text (`.c2p`) and the script (`.c2x`).

use std::collections::{BTreeMap, BTreeSet};

use super::{DATABASE, TOOL};
use crate::base::decode::{Quirk, decode_modern, is_web_page};
use crate::base::limits::Budget;
use crate::base::{Error, Result};
use crate::catalog::{Details, Flags, Header, Origin, PlainIndex, Relation, RelationKind};
use crate::disk::TargetPath;
use crate::systems::profile::parse_slashed;

/// app-claw splits at LF and takes every other byte as part of the line.
pub const STUMBLES: &[Quirk] =
    &[Quirk::ByteOrderMark, Quirk::Utf16, Quirk::CarriageReturns, Quirk::TrailingSpaces];

/// A package states its licence by needing the package that holds the text.
const LICENCE_PACKAGE: &str = "zzz-license-";

/// The versions of each package's `.c2p` files; none if it has only a `.c2x`.
pub type Names = BTreeMap<String, BTreeSet<u64>>;

pub fn panel_name(name: &str, version: impl std::fmt::Display) -> String {
    format!("{name}.{version}.c2p")
}

pub fn script_name(name: &str) -> String {
    format!("{name}.c2x")
}

fn versioned(stem: &str) -> Option<(&str, u64)> {
    let (name, digits) = stem.rsplit_once('.')?;
    Some((name, digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))?))
}

/// From the names of the files in a database folder.
pub fn names_of_files<'a>(files: impl IntoIterator<Item = &'a str>) -> Names {
    let mut names = Names::new();
    for file in files {
        if let Some(name) = file.strip_suffix(".c2x") {
            names.entry(name.to_owned()).or_default();
        } else if let Some((name, version)) = file.strip_suffix(".c2p").and_then(versioned) {
            names.entry(name.to_owned()).or_default().insert(version);
        }
    }
    names
}

/// From a `.c2l`, whose lines are file names or, in one specification, `name.version`.
pub fn parse_names(list: &[u8]) -> Names {
    if is_web_page(list) {
        return Names::new();
    }
    let list = decode_modern(list);
    let mut names = names_of_files(list.lines());
    for (name, version) in list.lines().filter_map(versioned) {
        names.entry(name.to_owned()).or_default().insert(version);
    }
    names
}

#[derive(Debug, Default, PartialEq)]
pub struct Script {
    pub dependencies: Vec<String>,
    pub folders: Vec<TargetPath>,
    pub files: Vec<TargetPath>,
}

impl Script {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        if is_web_page(bytes) {
            return Err(Error::invalid("it is a web page, not a CLAW script"));
        }
        let mut script = Self::default();
        let mut budget = Budget::default();
        let mut seen = BTreeSet::new();
        let text = decode_modern(bytes).text;
        for line in
            text.lines().map(str::trim_end).filter(|line| line.len() > 1 && seen.insert(*line))
        {
            budget.add(line, 0)?;
            match line.split_at_checked(1) {
                Some(("?", name)) => script.dependencies.push(name.to_owned()),
                Some(("/", folder)) => script.folders.push(parse_slashed(folder)?),
                Some(("+", file)) => script.files.push(parse_slashed(file)?),
                _ => {}
            }
        }
        Ok(script)
    }
}

/// Whether a path is one of the package's own `.c2p` and `.c2x` files.
pub fn is_record(path: &TargetPath, name: &str) -> bool {
    path.parent().as_str() == DATABASE && names_of_files([path.name()]).contains_key(name)
}

pub fn summary_of(panel: &str) -> &str {
    panel.lines().map(str::trim).filter(|line| !line.is_empty()).nth(1).unwrap_or_default()
}

pub type SizeOf<'a> = dyn Fn(&TargetPath) -> Option<u64> + 'a;

/// One package's two files, either of which may be missing.
pub struct Record {
    pub name: String,
    pub version: Option<u64>,
    pub panel: Option<Vec<u8>>,
    pub script: Option<Vec<u8>>,
}

impl Record {
    /// `shown` names the record. `size_of` tells a file's size, if the files are at hand.
    pub fn add_to(
        &self,
        index: &mut PlainIndex,
        origin: Origin,
        shown: &str,
        flags: Flags,
        size_of: Option<&SizeOf<'_>>,
    ) -> Result<()> {
        let bytes = self.script.as_deref().unwrap_or_default();
        let script = Script::parse(bytes).map_err(|error| error.within(shown).of(&self.name))?;
        index.listing.warnings.extend(decode_modern(bytes).stumbles(shown, TOOL, STUMBLES));
        let panel = decode_modern(self.panel.as_deref().unwrap_or_default()).text;
        let version = self.version.map_or("?".into(), |version| version.to_string());
        let size = size_of.map(|size_of| script.files.iter().filter_map(size_of).sum());
        let header = Header {
            name: &self.name,
            version: &version,
            summary: summary_of(&panel),
            flags,
            size,
            ..Header::default()
        };
        let lines: Vec<_> =
            panel.lines().map(str::trim_end).filter(|line| !line.is_empty()).collect();
        let licences =
            script.dependencies.iter().filter_map(|name| name.strip_prefix(LICENCE_PACKAGE));
        let mut details = Details {
            description: lines.join("\n"),
            licences: licences.map(str::to_owned).collect(),
            files: Some(script.files.iter().map(TargetPath::to_string).collect()),
            ..Details::default()
        };
        details.add(
            "Folders",
            script.folders.iter().map(TargetPath::as_str).collect::<Vec<_>>().join(", "),
        );
        let relations = script
            .dependencies
            .into_iter()
            .map(|name| Relation::plain(RelationKind::Requires, name));
        index.push(header, relations.collect(), details, origin)
    }
}
