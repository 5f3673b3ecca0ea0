//! The config file: reading it, editing it, and choosing the targets of a run.
//!
//! - [`Config`] is the parsed `config.toml`. `table` reads its values, and `folders` supplies the
//!   default locations of pawl's files.
//! - `edit` changes the file while preserving its comments.
//! - `target_selection` combines the config with command-line options and the current folder.
//! - `setup` inspects a disk that the user wants to add, and saves it as a target.
//!   `new_disk` creates the disk first if it does not exist.
//! - `search_folders` finds disks in the folders that emulators and game launchers use.

pub mod edit;
mod folders;
pub mod new_disk;
pub mod search_folders;
pub mod setup;
mod table;
pub mod target_selection;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::base::decode::{TextQuirk, decode_non_dos};
use crate::base::location::{expand_user_path, partition_path};
use crate::base::{Error, Location, Result, limits};
use crate::disk::HostOpener;
use crate::operations::open::{Environment, TargetSpec};
use crate::systems::{self, TargetSettings};
use table::ConfigTable;

/// The newest `version` of the config file that this build can read.
const FORMAT_VERSION: i64 = 1;
/// The default for `undo_limit`, in bytes.
const DEFAULT_UNDO_LIMIT: u64 = 512 << 20;
const DEFAULT_TIMEOUT_SECONDS: u64 = 15;

const TOP_LEVEL_KEYS: &[&str] = &[
    "version",
    "default_target",
    "undo_limit",
    "timeout",
    "cache_folder",
    "data_folder",
    "demo",
    "ascii",
    "mouse",
    "colors",
    "keys",
    "targets",
];
const TARGET_KEYS: &[&str] = &[
    "root",
    "partition",
    "system",
    "sources",
    "capacity",
    "hardware",
    "drive",
    "drives",
    "architecture",
    "running",
    "home",
    "flavour",
];

/// An entry of `[keys]` or `[colors]`. It is not validated here: only the browser knows the names.
#[derive(Debug, Clone)]
pub struct Preference {
    pub name: String,
    pub values: Vec<String>,
    /// The entry's location, as "FILE, line N", for error messages.
    pub config_line: String,
}

/// The settings from the config file, with defaults filled in and paths made absolute. Relative
/// paths in the file start from the folder that contains it.
#[derive(Debug, Clone)]
pub struct Config {
    /// The path of the config file, which need not exist.
    pub file: PathBuf,
    pub environment: Environment,
    /// The configured targets in the file's order, except that the default target comes first.
    pub targets: Vec<TargetSpec>,
    /// Whether the browser draws with ASCII only. If `None`, the locale decides.
    pub ascii: Option<bool>,
    pub mouse: bool,
    pub colors: Vec<Preference>,
    pub keys: Vec<Preference>,
    /// Problems with the file that did not stop it from loading.
    pub warnings: Vec<String>,
    /// The name and value of each of `DISPLAY_VARIABLES` that is set and not empty.
    pub display_variables: Vec<(&'static str, String)>,
}

/// The environment variables that affect the browser's colours and characters.
const DISPLAY_VARIABLES: [&str; 4] = ["NO_COLOR", "LC_ALL", "LC_CTYPE", "LANG"];

impl Config {
    /// Loads `explicit_file`, or else the default config file. A missing file counts as empty,
    /// except that an explicit one must exist unless `may_be_missing` is set in order to create it.
    pub fn load(explicit_file: Option<&Path>, may_be_missing: bool) -> Result<Self> {
        let file = match explicit_file {
            Some(file) => file.to_owned(),
            None => folders::config()?.join("config.toml"),
        };
        let bytes = if explicit_file.is_some() && !may_be_missing {
            limits::read_file(&file, limits::MAX_TEXT_BYTES)?
        } else {
            limits::read_file_if_exists(&file, limits::MAX_TEXT_BYTES)?.unwrap_or_default()
        };
        let read_variable =
            |name| Some((name, std::env::var(name).ok().filter(|value| !value.is_empty())?));
        let display_variables = DISPLAY_VARIABLES.into_iter().filter_map(read_variable).collect();
        Ok(Self { display_variables, ..Self::parse(&bytes, file)? })
    }

    /// Parses and validates the contents of `file`. Leaves `display_variables` empty.
    pub fn parse(bytes: &[u8], file: PathBuf) -> Result<Self> {
        let decoded = decode_non_dos(bytes);
        let document = table::parse(&decoded.text, &file)?;
        let top_level = ConfigTable::top_level(&document, &file);
        if let Some(version) =
            top_level.number("version")?.filter(|&version| version > FORMAT_VERSION)
        {
            return Err(top_level
                .error("version", &format!("is {version}, which needs a newer version of pawl")));
        }
        top_level.reject_unknown_keys(TOP_LEVEL_KEYS)?;
        let base_dir = file.parent().unwrap_or(Path::new("."));
        let folder = |key| {
            Ok::<_, Error>(top_level.string(key)?.map(|text| expand_user_path(text, base_dir)))
        };
        let cache = folder("cache_folder")?;
        let data = folder("data_folder")?;

        let environment = Environment {
            user_cache_dir: cache
                .clone()
                .or_else(|| Some(directories::BaseDirs::new()?.cache_dir().to_owned()))
                .unwrap_or_default(),
            cache_dir: cache.map_or_else(folders::cache, Ok)?,
            data_dir: data.map_or_else(folders::data, Ok)?,
            undo_limit: top_level.size("undo_limit")?.unwrap_or(DEFAULT_UNDO_LIMIT),
            timeout: Duration::from_secs(
                top_level
                    .number("timeout")?
                    .map_or(DEFAULT_TIMEOUT_SECONDS, |seconds| seconds.clamp(1, 86_400) as u64),
            ),
            offline: false,
            disk_opener: Arc::new(HostOpener),
            is_demo: top_level.boolean("demo")?.unwrap_or(false),
        };
        let mut targets = Vec::new();
        if let Some(targets_table) = top_level.table("targets")? {
            for name in targets_table.keys() {
                targets.extend(
                    targets_table
                        .table(name)?
                        .map(|table| read_target(name, &table, base_dir))
                        .transpose()?,
                );
            }
        }
        if let Some(name) = top_level.string("default_target")? {
            let unknown = || {
                top_level
                    .error("default_target", "is not the name of a target")
                    .suggest_similar(name, targets.iter().map(|target| &*target.name))
            };
            let position =
                targets.iter().position(|target| target.name == name).ok_or_else(unknown)?;
            targets[..=position].rotate_right(1);
        }
        let is_encoding_uncertain = decoded.quirks.contains(&TextQuirk::CodePage)
            && decoded.non_empty_lines().any(|line| !line.starts_with('#') && !line.is_ascii());
        let mut warnings = Vec::new();
        if is_encoding_uncertain {
            warnings.push(format!(
                "{} is not UTF-8, so it is read as Windows-1252; save it as UTF-8 if accents look \
                 wrong",
                file.display()
            ));
        }
        Ok(Self {
            display_variables: Vec::new(),
            environment,
            targets,
            ascii: top_level.boolean("ascii")?,
            mouse: top_level.boolean("mouse")?.unwrap_or(true),
            colors: read_preferences(&top_level, "colors")?,
            keys: read_preferences(&top_level, "keys")?,
            warnings,
            file: file.clone(),
        })
    }

    /// Returns the target called `name`. An exact match wins over one that differs in case.
    pub fn find_target(&self, name: &str) -> Result<&TargetSpec> {
        let exact = self.targets.iter().find(|target| target.name == name);
        exact
            .or_else(|| self.targets.iter().find(|target| target.name.eq_ignore_ascii_case(name)))
            .ok_or_else(|| {
                Error::usage(format!("{} has no target named {name}", self.file.display()))
                    .hint("run `pawl target list` to see the saved targets")
                    .suggest_similar(name, self.targets.iter().map(|target| &*target.name))
            })
    }
}

fn read_preferences(top_level: &ConfigTable<'_>, key: &str) -> Result<Vec<Preference>> {
    let Some(table) = top_level.table(key)? else { return Ok(Vec::new()) };
    let read = |name: &str| {
        Ok(Preference {
            name: name.into(),
            values: table.strings(name)?.unwrap_or_default(),
            config_line: table.config_line(name),
        })
    };
    table.keys().map(read).collect()
}

/// Parses `A` or `a:`, and returns the letter in upper case.
fn parse_drive_letter(text: &str) -> Option<char> {
    let letter = text.trim_end_matches(':').parse::<char>().ok()?;
    letter.is_ascii_alphabetic().then(|| letter.to_ascii_uppercase())
}

/// Reads the table `[targets.NAME]`. Relative paths start from `base_dir`.
fn read_target(name: &str, table: &ConfigTable<'_>, base_dir: &Path) -> Result<TargetSpec> {
    table.reject_unknown_keys(TARGET_KEYS)?;
    // Turns an error about a value into a config error that gives the line of its key.
    let at_line_of = |key| {
        move |error: Error| Error {
            kind: crate::base::ErrorKind::Invalid,
            ..error.context(table.config_line(key))
        }
    };
    let root = table
        .string("root")?
        .ok_or_else(|| table.error("root", &format!("is missing from the target {name}")))?;
    let mut root = expand_user_path(root, base_dir);
    if let Some(number) = table.number("partition")? {
        let number = u32::try_from(number).ok().filter(|&number| number > 0);
        let number = number.ok_or_else(|| table.error("partition", "must be 1 or more"))?;
        root = partition_path(&root, number);
    }
    let source = |text: &String| {
        Location::parse(text, base_dir).map(Into::into).map_err(at_line_of("sources"))
    };
    let mut settings = TargetSettings {
        capacity: table.size("capacity")?,
        hardware: table
            .strings("hardware")?
            .iter()
            .flatten()
            .flat_map(|words| words.split_whitespace())
            .map(str::to_owned)
            .collect(),
        architecture: table.string("architecture")?.map(str::to_owned),
        running: table.boolean("running")?,
        home: table.boolean("home")?.unwrap_or(false),
        flavour: table.string("flavour")?.map(str::to_owned),
        ..TargetSettings::default()
    };
    if let Some(text) = table.string("drive")? {
        let letter = parse_drive_letter(text);
        settings.drive = Some(letter.ok_or_else(|| table.error("drive", "is not a drive letter"))?);
    }
    if let Some(drives) = table.table("drives")? {
        for key in drives.keys() {
            let letter = parse_drive_letter(key)
                .ok_or_else(|| drives.error(key, "is not a drive letter"))?;
            if settings.drive == Some(letter) {
                return Err(drives.error(key, "is the letter of the target's own drive"));
            }
            settings.drives.insert(
                letter,
                expand_user_path(drives.string(key)?.unwrap_or_default(), base_dir),
            );
        }
    }
    Ok(TargetSpec {
        name: name.to_owned(),
        root: Some(root),
        system: table
            .string("system")?
            .map(systems::by_id)
            .transpose()
            .map_err(at_line_of("system"))?,
        sources: table
            .strings("sources")?
            .map(|list| list.iter().map(source).collect())
            .transpose()?,
        package_files: Vec::new(),
        settings,
    })
}
