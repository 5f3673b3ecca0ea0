//! CLAW's current format, C2: the package list (`.c2l`), the panel text (`.c2p`) and the install
//! script (`.c2x`).

use std::collections::{BTreeMap, BTreeSet};

use super::{DATABASE_FOLDER, NATIVE_TOOL};
use crate::base::decode::{TextQuirk, decode_non_dos, is_web_page};
use crate::base::limits::ArchiveBudget;
use crate::base::{Error, Result};
use crate::catalog::{
    EagerListingBuilder, Origin, PackageDetails, PackageFlags, PackageHeader, Relation,
    RelationKind,
};
use crate::disk::TargetPath;
use crate::systems::profile::parse_slash_path;

/// The ways of saving a text file that app-claw misreads. It splits lines at LF, and treats every
/// other byte as part of the line.
pub const UNSUPPORTED_QUIRKS: &[TextQuirk] = &[
    TextQuirk::ByteOrderMark,
    TextQuirk::Utf16,
    TextQuirk::CarriageReturns,
    TextQuirk::TrailingSpaces,
];

/// A package states its licence by depending on a package with this prefix, which holds the text.
const LICENCE_PACKAGE_PREFIX: &str = "zzz-license-";

/// Maps each package's name to the versions for which it has a `.c2p`. The set is empty for a
/// package that has only a `.c2x`.
pub type VersionsByName = BTreeMap<String, BTreeSet<u64>>;

pub fn panel_file_name(name: &str, version: impl std::fmt::Display) -> String {
    format!("{name}.{version}.c2p")
}

pub fn script_file_name(name: &str) -> String {
    format!("{name}.c2x")
}

/// Splits `NAME.VERSION` at its last dot, since a name may contain dots too.
fn split_name_and_version(stem: &str) -> Option<(&str, u64)> {
    let (name, digits) = stem.rsplit_once('.')?;
    // `parse` alone would accept a leading `+`.
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some((name, digits.parse().ok()?))
}

/// Returns the packages that have record files among these file names. Other names are ignored.
pub fn packages_from_file_names<'a>(files: impl IntoIterator<Item = &'a str>) -> VersionsByName {
    let mut names = VersionsByName::new();
    for file in files {
        if let Some(name) = file.strip_suffix(".c2x") {
            names.entry(name.to_owned()).or_default();
        } else if let Some((name, version)) =
            file.strip_suffix(".c2p").and_then(split_name_and_version)
        {
            names.entry(name.to_owned()).or_default().insert(version);
        }
    }
    names
}

/// Returns the packages in a `.c2l`. Real lists have a record file's name on each line, but one
/// specification has `name.version`, so both are accepted.
pub fn parse_package_list(list: &[u8]) -> VersionsByName {
    if is_web_page(list) {
        return VersionsByName::new();
    }
    let list = decode_non_dos(list);
    let mut names = packages_from_file_names(list.non_empty_lines());
    for (name, version) in list.non_empty_lines().filter_map(split_name_and_version) {
        names.entry(name.to_owned()).or_default().insert(version);
    }
    names
}

/// A parsed `.c2x`. Each line of the file is `?DEPENDENCY`, `/FOLDER` or `+FILE`.
#[derive(Debug, Default, PartialEq)]
pub struct InstallScript {
    pub dependencies: Vec<String>,
    pub folders: Vec<TargetPath>,
    /// The files to install, which normally include the package's own `.c2p` and `.c2x`.
    pub files: Vec<TargetPath>,
}

impl InstallScript {
    /// Parses a script, ignoring repeated lines and lines of any other form.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        if is_web_page(bytes) {
            return Err(Error::invalid("it is a web page, not a CLAW script"));
        }
        let mut script = Self::default();
        let mut budget = ArchiveBudget::default();
        let mut seen = BTreeSet::new();
        let text = decode_non_dos(bytes).text;
        for line in
            text.lines().map(str::trim_end).filter(|line| line.len() > 1 && seen.insert(*line))
        {
            budget.add_entry(line, 0)?;
            match line.split_at_checked(1) {
                Some(("?", name)) => script.dependencies.push(name.to_owned()),
                Some(("/", folder)) => script.folders.push(parse_slash_path(folder)?),
                Some(("+", file)) => script.files.push(parse_slash_path(file)?),
                _ => {}
            }
        }
        Ok(script)
    }
}

/// Returns whether `path` is a `.c2p` or the `.c2x` of the package `name`.
pub fn is_record_file(path: &TargetPath, name: &str) -> bool {
    path.parent().as_str() == DATABASE_FOLDER
        && packages_from_file_names([path.name()]).contains_key(name)
}

/// Returns a panel's second non-empty line. The first is the package's name.
pub fn panel_summary(panel: &str) -> &str {
    panel.lines().map(str::trim).filter(|line| !line.is_empty()).nth(1).unwrap_or_default()
}

/// Returns the size in bytes of one of a package's files, or `None` if it cannot be found.
pub type FileSizeLookup<'a> = dyn Fn(&TargetPath) -> Option<u64> + 'a;

/// The contents of one package's record files, either of which may be missing.
pub struct C2Record {
    pub name: String,
    /// The version in the `.c2p`'s file name, or `None` if there is no such file.
    pub version: Option<u64>,
    pub panel: Option<Vec<u8>>,
    pub script: Option<Vec<u8>>,
}

impl C2Record {
    /// Adds the package to a listing. `display_path` names the record in messages. `size_of` is
    /// `None` if the files are on a server, in which case the package's size stays unknown.
    pub fn add_to_index(
        &self,
        index: &mut EagerListingBuilder,
        origin: Origin,
        display_path: &str,
        flags: PackageFlags,
        size_of: Option<&FileSizeLookup<'_>>,
    ) -> Result<()> {
        let bytes = self.script.as_deref().unwrap_or_default();
        let script = InstallScript::parse(bytes)
            .map_err(|error| error.context(display_path).for_package(&self.name))?;
        index.listing.warnings.extend(decode_non_dos(bytes).encoding_warnings(
            display_path,
            NATIVE_TOOL,
            UNSUPPORTED_QUIRKS,
        ));
        let panel = decode_non_dos(self.panel.as_deref().unwrap_or_default()).text;
        let version = self.version.map_or("?".into(), |version| version.to_string());
        let size = size_of.map(|size_of| script.files.iter().filter_map(size_of).sum());
        let header = PackageHeader {
            name: &self.name,
            version: &version,
            summary: panel_summary(&panel),
            flags,
            size,
            ..PackageHeader::default()
        };
        let lines: Vec<_> =
            panel.lines().map(str::trim_end).filter(|line| !line.is_empty()).collect();
        let licences =
            script.dependencies.iter().filter_map(|name| name.strip_prefix(LICENCE_PACKAGE_PREFIX));
        let mut details = PackageDetails {
            description: lines.join("\n"),
            licences: licences.map(str::to_owned).collect(),
            files: Some(script.files.iter().map(TargetPath::to_string).collect()),
            ..PackageDetails::default()
        };
        details.add_attribute(
            "Folders",
            script.folders.iter().map(TargetPath::as_str).collect::<Vec<_>>().join(", "),
        );
        let relations = script
            .dependencies
            .into_iter()
            .map(|name| Relation::unversioned(RelationKind::Requires, name));
        index.push(header, relations.collect(), details, origin)
    }
}
