//! Reads a package as the SvarDOS server's indexer does, for `lint` and `index`.

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use super::archive::open_zip;
use crate::base::decode::{self, CodePage};
use crate::base::location::file_name;
use crate::base::{Error, Result, limits};

/// The indexer reads only this much of an LSM.
const MAX_LSM_BYTES: u64 = 8192;
const MAX_VERSION_BYTES: usize = 16;

/// The packages that replace MS-DOS's commands. Like core packages, they may use BIN, DOC and NLS.
const MSDOS_COMMANDS: &str = "append assign attrib callver chkdsk choice choicesv command comp cpidos \
    debug defrag deltree diskcomp diskcopy display dosfsck edlin exe2bin fc fdapm fdisk fdmore find \
    format freecom help himemx kernel kernledr kernlfd keyb label localcfg mem mirror mode more move \
    nlsfunc print replace share shareedr shsucdx sort svarcom sved swsubst tree undelete unformat xcopy";

/// Packages whose folder is not named after them, each with the name of its folder.
const FOLDER_NAME_OVERRIDES: [(&str, &str); 6] = [
    ("choicesv", "choice"),
    ("fdmore", "more"),
    ("shareedr", "share"),
    ("fbc_help", "fbc"),
    ("clamdb", "clamav"),
    ("fprot", "f-prot"),
];

const CATEGORY_FOLDERS: [&str; 6] = ["progs", "devel", "games", "drivers", "kernel", "shells"];

/// A reason for the server to leave a package out of its index.
pub struct Rejection {
    /// The name of the lint rule that reports this.
    pub rule: &'static str,
    pub message: String,
    /// A hint on how to fix the problem.
    pub fix: String,
}

/// A package as the server's indexer sees it.
///
/// The indexer differs from PKG.EXE, whose view is `PackageArchive`. For example, it reads only the
/// start of the LSM, ignores continuation lines, and uses the last value of a repeated key.
pub struct Submission {
    /// The package's name, in lower case.
    pub name: String,
    /// The entry names in the archive's order, in lower case and with slashes. A folder
    /// ends in a slash.
    pub entries: Vec<String>,
    /// Each LSM key, in lower case, with its last value. `None` if no LSM has the package's name.
    fields: Option<HashMap<String, String>>,
    /// True if the LSM ends its lines with CR alone, which the indexer does not take for line ends.
    has_cr_line_ends: bool,
    /// True if the package is part of the base system.
    pub is_core: bool,
}

/// Returns true if the server allows every character of a file name.
pub fn is_allowed_file_name(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+. _-".contains(&byte))
}

fn parse_fields(lsm: &[u8]) -> HashMap<String, String> {
    let text =
        decode::decode_string(&lsm[..lsm.len().min(MAX_LSM_BYTES as usize)], CodePage::Dos437);
    let pairs = text.split('\n').filter_map(|line| line.split_once(':'));
    pairs
        .map(|(key, value)| (key.trim_ascii().to_lowercase(), value.trim_ascii().to_owned()))
        .collect()
}

impl Submission {
    pub fn new(name: &str, entries: Vec<String>, lsm: Option<&[u8]>) -> Self {
        let has_cr_line_ends = lsm
            .map(<[u8]>::trim_ascii)
            .is_some_and(|lsm| lsm.contains(&b'\r') && !lsm.contains(&b'\n'));
        Self {
            name: name.to_lowercase(),
            entries,
            fields: lsm.map(parse_fields),
            has_cr_line_ends,
            is_core: false,
        }
    }

    /// Reads a package file. The package's name is the file's name up to its first hyphen.
    pub fn read(path: &Path) -> Result<Self> {
        let file = file_name(path);
        let stem = file.rsplit_once('.').map_or(&*file, |(stem, _)| stem);
        let name = stem.split('-').next().unwrap_or_default().to_lowercase();
        let read = || {
            let mut zip = open_zip(path)?;
            let mut entries = Vec::new();
            let mut lsm = None;
            for position in 0..zip.len().min(limits::MAX_ENTRIES) {
                let header = zip.by_index_data(position).map_err(std::io::Error::from)?;
                entries.push(
                    decode::decode_string(header.name_raw(), CodePage::Dos437).to_ascii_lowercase(),
                );
            }
            if let Some(position) =
                entries.iter().position(|entry| *entry == format!("appinfo/{name}.lsm"))
            {
                let reader = zip.by_index(position).map_err(std::io::Error::from)?;
                lsm = Some(limits::read_all(reader.take(MAX_LSM_BYTES), MAX_LSM_BYTES)?);
            }
            Ok(Self::new(&name, entries, lsm.as_deref()))
        };
        let submission = read().map_err(|error: Error| error.context(path.display()))?;
        // On the server, the core packages are those in `packages-core`, beside the
        // repository's folder.
        let core = path.with_file_name("..").join("packages-core").join(format!("{name}.svp"));
        Ok(Self { is_core: core.exists(), ..submission })
    }

    pub fn field(&self, key: &str) -> Option<&str> {
        self.fields.as_ref()?.get(key).map(String::as_str)
    }

    /// Returns a field unless PHP would consider it empty, which includes the value `0`.
    fn non_empty_field(&self, key: &str) -> Option<&str> {
        self.field(key).filter(|value| !matches!(*value, "" | "0"))
    }

    pub fn version(&self) -> &str {
        self.field("version").unwrap_or_default()
    }

    pub fn hardware_requirements(&self) -> Vec<String> {
        let mut words: Vec<_> = self
            .field("hwreq")
            .unwrap_or_default()
            .split_whitespace()
            .map(str::to_lowercase)
            .collect();
        words.sort_unstable();
        words
    }

    pub fn has_cr_line_ends(&self) -> bool {
        self.has_cr_line_ends
    }

    /// Returns the reasons for which the server would reject the package, if there are any.
    pub fn rejections(&self) -> Vec<Rejection> {
        let reject =
            |rule, message: String, fix: &str| Rejection { rule, message, fix: fix.into() };
        if self.fields.is_none() {
            let lsm = format!("APPINFO\\{}.LSM", self.name.to_uppercase());
            return vec![reject(
                "lsm",
                format!("it has no {lsm}"),
                "give the package and its LSM the same name",
            )];
        }
        if self.has_cr_line_ends {
            let message = "the LSM's lines end with CR alone, so the server reads it as one line";
            return vec![reject("encoding", message.into(), "save it with DOS line ends (CRLF)")];
        }
        let mut rejections = Vec::new();
        for key in
            ["version", "description"].into_iter().filter(|key| self.non_empty_field(key).is_none())
        {
            rejections.push(reject(
                "missing-field",
                format!("the LSM has no {key}"),
                &format!("add a line `{key}: ...`, with the value on that line"),
            ));
        }
        if self.version().len() > MAX_VERSION_BYTES {
            let message = format!(
                "the version \"{}\" is longer than {MAX_VERSION_BYTES} characters",
                self.version()
            );
            rejections.push(reject("version", message, "shorten it"));
        }
        rejections
    }

    /// Returns the name of the package's own folder within a category, as in `PROGS\FOLDER`.
    pub fn package_folder(&self) -> &str {
        let overridden = FOLDER_NAME_OVERRIDES
            .iter()
            .find(|(name, _)| *name == self.name)
            .map(|(_, folder)| *folder);
        overridden.unwrap_or(if self.name.starts_with("djgpp_") { "djgpp" } else { &self.name })
    }

    fn is_msdos_command(&self) -> bool {
        MSDOS_COMMANDS.split_whitespace().any(|name| name == self.name)
    }

    fn is_own_lsm(&self, entry: &str) -> bool {
        entry == "appinfo/" || entry == format!("appinfo/{}.lsm", self.name)
    }

    /// Returns true if the server lets this package have `entry` outside the category folders.
    fn is_allowed_outside_category(&self, entry: &str) -> bool {
        let name = self.name.as_str();
        let folder = self.package_folder();
        let is_own_doc = |stem: &str| {
            let rest = entry.strip_prefix("doc/").and_then(|rest| rest.strip_prefix(stem));
            rest.is_some_and(|rest| rest.starts_with('/') || rest == ".txt" || rest == ".amb")
        };
        let is_system_file = entry.starts_with("bin/")
            || entry.starts_with("cpi/")
            || matches!(entry, "doc/" | "nls/")
            || is_own_doc(name)
            || is_own_doc(folder)
            || entry.starts_with(&format!("nls/{folder}."));
        is_system_file && (self.is_core || self.is_msdos_command())
            || matches!(name, "svarcom" | "freecom") && entry == "command.com"
            || name.starts_with("kernl") && matches!(entry, "kernel.sys" | "bin/country.sys")
            || name == "help" && entry.starts_with("help/")
    }

    /// Returns the categories of each entry in turn. Repeats are kept, because the index records
    /// the position at which each category first occurs.
    pub fn categories(&self) -> Vec<&str> {
        let mut categories = Vec::new();
        for entry in self.entries.iter().filter(|entry| !self.is_own_lsm(entry)) {
            if self.is_core {
                categories.push("core");
            }
            if self.is_msdos_command() {
                categories.push("msdos_compat");
            }
            if !self.is_allowed_outside_category(entry) {
                categories.extend(entry.split('/').next());
            }
        }
        categories
    }

    /// Returns the files that are neither in the package's own folder of a category, nor
    /// allowed elsewhere.
    pub fn misplaced_files(&self) -> impl Iterator<Item = &str> {
        let is_in_package_folder = |entry: &str| {
            let mut names = entry.splitn(3, '/');
            let category = names.next().unwrap_or_default();
            let folder = names.next();
            let rest = names.next();
            CATEGORY_FOLDERS.contains(&category)
                && folder == Some(self.package_folder())
                && rest.is_some()
        };
        let files = self.entries.iter().map(String::as_str).filter(|entry| !entry.ends_with('/'));
        files.filter(move |entry| {
            !self.is_own_lsm(entry)
                && !self.is_allowed_outside_category(entry)
                && !is_in_package_folder(entry)
        })
    }
}
