//! The config file: reading it, changing it, and choosing a target by it.

pub mod edit;
mod folders;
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

const FORMAT_VERSION: i64 = 1;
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
    "drives",
    "architecture",
    "running",
    "home",
    "flavour",
];

/// An entry of `[keys]` or `[colors]`. The browser knows which names exist.
#[derive(Debug, Clone)]
pub struct Preference {
    pub name: String,
    pub values: Vec<String>,
    /// The file and the line, for errors.
    pub config_line: String,
}

#[derive(Debug, Clone)]
pub struct Config {
    pub file: PathBuf,
    pub environment: Environment,
    /// The default target comes first.
    pub targets: Vec<TargetSpec>,
    pub ascii: Option<bool>,
    pub mouse: bool,
    pub colors: Vec<Preference>,
    pub keys: Vec<Preference>,
    pub warnings: Vec<String>,
    /// The environment's word on colours and characters.
    pub display_variables: Vec<(&'static str, String)>,
}

const DISPLAY_VARIABLES: [&str; 4] = ["NO_COLOR", "LC_ALL", "LC_CTYPE", "LANG"];

impl Config {
    /// A file that was named must exist, unless it is about to be written.
    pub fn load(named: Option<&Path>, may_be_missing: bool) -> Result<Self> {
        let file = match named {
            Some(file) => file.to_owned(),
            None => folders::config()?.join("config.toml"),
        };
        let bytes = match named.is_some() && !may_be_missing {
            true => limits::read_file(&file, limits::MAX_TEXT_BYTES)?,
            false => {
                limits::read_file_if_exists(&file, limits::MAX_TEXT_BYTES)?.unwrap_or_default()
            }
        };
        let variable =
            |name| Some((name, std::env::var(name).ok().filter(|value| !value.is_empty())?));
        let display_variables = DISPLAY_VARIABLES.into_iter().filter_map(variable).collect();
        Ok(Self { display_variables, ..Self::parse(&bytes, file)? })
    }

    pub fn parse(bytes: &[u8], file: PathBuf) -> Result<Self> {
        let decoded = decode_non_dos(bytes);
        let document = table::parse(&decoded.text, &file)?;
        let top = ConfigTable::top_level(&document, &file);
        if let Some(format) = top.number("version")?.filter(|&format| format > FORMAT_VERSION) {
            return Err(top.error("version", &format!("is {format}, which is from a newer pawl")));
        }
        top.reject_unknown_keys(TOP_LEVEL_KEYS)?;
        let base = file.parent().unwrap_or(Path::new("."));
        let folder =
            |key| Ok::<_, Error>(top.string(key)?.map(|text| expand_user_path(text, base)));
        let cache = folder("cache_folder")?;
        let data = folder("data_folder")?;

        let environment = Environment {
            user_cache_dir: cache
                .clone()
                .or_else(|| Some(directories::BaseDirs::new()?.cache_dir().to_owned()))
                .unwrap_or_default(),
            cache_dir: cache.map_or_else(folders::cache, Ok)?,
            data_dir: data.map_or_else(folders::data, Ok)?,
            undo_limit: top.size("undo_limit")?.unwrap_or(DEFAULT_UNDO_LIMIT),
            timeout: Duration::from_secs(
                top.number("timeout")?
                    .map_or(DEFAULT_TIMEOUT_SECONDS, |seconds| seconds.clamp(1, 86_400) as u64),
            ),
            offline: false,
            disk_opener: Arc::new(HostOpener),
            is_demo: top.boolean("demo")?.unwrap_or(false),
        };
        let mut targets = Vec::new();
        if let Some(all) = top.table("targets")? {
            for name in all.keys() {
                targets.extend(
                    all.table(name)?.map(|table| read_target(name, &table, base)).transpose()?,
                );
            }
        }
        if let Some(name) = top.string("default_target")? {
            let unknown = || {
                top.error("default_target", "names no target")
                    .suggest_similar(name, targets.iter().map(|target| &*target.name))
            };
            let position =
                targets.iter().position(|target| target.name == name).ok_or_else(unknown)?;
            targets[..=position].rotate_right(1);
        }
        let in_doubt = decoded.quirks.contains(&TextQuirk::CodePage)
            && decoded.non_empty_lines().any(|line| !line.starts_with('#') && !line.is_ascii());
        let warning = || {
            format!(
                "{} is not UTF-8, so its accents are read as Windows-1252; save it as UTF-8 to be sure",
                file.display()
            )
        };
        Ok(Self {
            display_variables: Vec::new(),
            environment,
            targets,
            ascii: top.boolean("ascii")?,
            mouse: top.boolean("mouse")?.unwrap_or(true),
            colors: read_preferences(&top, "colors")?,
            keys: read_preferences(&top, "keys")?,
            warnings: in_doubt.then(warning).into_iter().collect(),
            file: file.clone(),
        })
    }

    pub fn find_target(&self, name: &str) -> Result<&TargetSpec> {
        let exact = self.targets.iter().find(|target| target.name == name);
        exact
            .or_else(|| self.targets.iter().find(|target| target.name.eq_ignore_ascii_case(name)))
            .ok_or_else(|| {
                Error::usage(format!("{} has no target named {name}", self.file.display()))
                    .hint("`pawl target list` shows them")
                    .suggest_similar(name, self.targets.iter().map(|target| &*target.name))
            })
    }
}

fn read_preferences(top: &ConfigTable<'_>, key: &str) -> Result<Vec<Preference>> {
    let Some(table) = top.table(key)? else { return Ok(Vec::new()) };
    let read = |name: &str| {
        Ok(Preference {
            name: name.into(),
            values: table.strings(name)?.unwrap_or_default(),
            config_line: table.config_line(name),
        })
    };
    table.keys().map(read).collect()
}

fn read_target(name: &str, table: &ConfigTable<'_>, base: &Path) -> Result<TargetSpec> {
    table.reject_unknown_keys(TARGET_KEYS)?;
    let placed = |key| {
        move |error: Error| Error {
            kind: crate::base::ErrorKind::Invalid,
            ..error.context(table.config_line(key))
        }
    };
    let root = table
        .string("root")?
        .ok_or_else(|| table.error("root", &format!("is missing from the target {name}")))?;
    let mut root = expand_user_path(root, base);
    if let Some(number) = table.number("partition")? {
        let number = u32::try_from(number).ok().filter(|&number| number > 0);
        let number = number.ok_or_else(|| table.error("partition", "must be 1 or more"))?;
        root = partition_path(&root, number);
    }
    let source =
        |text: &String| Location::parse(text, base).map(Into::into).map_err(placed("sources"));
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
    if let Some(drives) = table.table("drives")? {
        for key in drives.keys() {
            let letter =
                key.trim_end_matches(':').parse::<char>().ok().filter(char::is_ascii_alphabetic);
            let letter = letter.ok_or_else(|| drives.error(key, "is not a drive letter"))?;
            settings.drives.insert(
                letter.to_ascii_uppercase(),
                expand_user_path(drives.string(key)?.unwrap_or_default(), base),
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
            .map_err(placed("system"))?,
        sources: table
            .strings("sources")?
            .map(|list| list.iter().map(source).collect())
            .transpose()?,
        package_files: Vec::new(),
        settings,
    })
}
