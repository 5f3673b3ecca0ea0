//! Builds a repository's `_index.json` and `_cats.json`, byte for byte as the SvarDOS server's
//! indexer does. That indexer is written in PHP, so the `php_` functions reproduce PHP's behaviour.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::{Map, Value, json};

use super::server::INDEX_FILE;
use super::submission::{Submission, is_allowed_file_name};
use super::{has_extension, version};
use crate::base::checksum::Algorithm;
use crate::base::location::{file_name, list_folder};
use crate::base::{Error, IoContext, Monitor, Result, limits};
use crate::disk::TargetPath;
use crate::systems::publishing::{IndexOutput, PublishOutput};

pub const CATEGORIES_FILE: &str = "_cats.json";

/// A package file that the indexer accepts: one version of one package.
struct Release {
    file_name: String,
    submission: Submission,
    /// The file's BSD checksum, as `sum -r` computes it.
    bsum: u16,
}

/// Returns the `.svp` files in a folder.
pub fn packages_in(folder: &Path) -> Result<Vec<PathBuf>> {
    Ok(list_folder(folder)?.into_iter().filter(|path| has_extension(path, "svp")).collect())
}

impl Release {
    fn read(path: &Path, monitor: &Monitor) -> Result<Self> {
        let file = file_name(path);
        let submission = Submission::read(path)?;
        if !is_allowed_file_name(&file) {
            return Err(Error::invalid("its name has a character that the server does not allow")
                .context(path.display()));
        }
        if let Some(rejection) = submission.rejections().into_iter().next() {
            return Err(Error::invalid(rejection.message)
                .context(path.display())
                .hint(rejection.fix));
        }
        let checksum = Algorithm::Bsd
            .hash_reader(limits::open_regular_file(path).cannot("read", path)?, monitor)?;
        Ok(Self {
            file_name: file,
            submission,
            bsum: u16::from_str_radix(&checksum.hex, 16).unwrap_or_default(),
        })
    }
}

/// Keeps the first occurrence of each word, with its original position, as PHP's
/// `array_unique` does.
fn php_array_unique<'w>(words: &[&'w str]) -> Vec<(usize, &'w str)> {
    let mut seen = HashSet::new();
    words.iter().copied().enumerate().filter(|(_, word)| seen.insert(*word)).collect()
}

/// Converts a PHP array to JSON. PHP writes an array with gaps in its positions as an object.
fn php_list(items: &[(usize, &str)]) -> Value {
    if items.last().is_none_or(|(position, _)| *position == items.len() - 1) {
        return items.iter().map(|(_, word)| *word).collect();
    }
    Value::Object(
        items.iter().map(|(position, word)| (position.to_string(), (*word).into())).collect(),
    )
}

/// Formats JSON as PHP does, escaping slashes and every character that is not ASCII.
fn php_json(value: &Value) -> String {
    let mut text = String::new();
    for unit in value.to_string().encode_utf16() {
        match u8::try_from(unit).ok().filter(u8::is_ascii) {
            Some(b'/') => text += "\\/",
            Some(byte) => text.push(byte.into()),
            None => text += &format!("\\u{unit:04x}"),
        }
    }
    text
}

/// Why the index omits a release that is valid by itself.
pub enum Omission<'r, R> {
    /// This later release has the same name and version.
    Duplicate(&'r R),
    /// The version has no order, and the package has other versions.
    Unorderable,
}

/// Groups releases by package, with the newest first, and drops those that the index omits.
///
/// Of two releases with the same version, the later one is kept. `on_omitted` is called for each
/// release that is dropped. `lint` uses this too, so that it reports exactly what the index omits.
pub fn group_by_package<R>(
    releases: impl IntoIterator<Item = R>,
    submission_of: impl Fn(&R) -> &Submission,
    mut on_omitted: impl FnMut(&R, Omission<'_, R>),
) -> Vec<Vec<R>> {
    let mut packages = Vec::<Vec<R>>::new();
    let mut positions = HashMap::new();
    for release in releases {
        let submission = submission_of(&release);
        let position = *positions.entry(submission.name.clone()).or_insert(packages.len());
        if position == packages.len() {
            packages.push(Vec::new());
        }
        let package_releases = &mut packages[position];
        let version = submission.version();
        if let Some(earlier) =
            package_releases.iter_mut().find(|other| submission_of(other).version() == version)
        {
            on_omitted(earlier, Omission::Duplicate(&release));
            *earlier = release;
            continue;
        }
        // Insert each release in place, because `sort` needs a total order and versions have none.
        let is_newer = |other: &&R| {
            version::compare(submission_of(other).version(), version) == Some(Ordering::Greater)
        };
        package_releases.insert(package_releases.iter().take_while(is_newer).count(), release);
    }
    for package_releases in &mut packages {
        let versions: Vec<_> =
            package_releases.iter().map(|release| submission_of(release).version()).collect();
        for position in version::unorderable_positions(&versions).into_iter().rev() {
            on_omitted(&package_releases.remove(position), Omission::Unorderable);
        }
    }
    packages
}

/// Returns a package's entry in the index, and its categories as a PHP array. The description, URL
/// and categories each come from the newest release that has them.
fn package_json(releases: &[Release]) -> (Value, Vec<(usize, &str)>) {
    let field = |key| {
        releases
            .iter()
            .filter_map(|release| release.submission.field(key))
            .find(|value| !value.is_empty())
    };
    let mut categories =
        releases.iter().map(|release| php_array_unique(&release.submission.categories()));
    let categories = categories.find(|categories| !categories.is_empty()).unwrap_or_default();
    let mut versions = Map::new();
    for Release { file_name: file, submission, bsum } in releases {
        let mut version = json!({ "ver": submission.version(), "bsum": bsum });
        if !submission.hardware_requirements().is_empty() {
            version["hwreq"] = submission.hardware_requirements().into();
        }
        versions.insert(file.clone(), version);
    }
    let package = json!({ "desc": field("description"), "url": field("url"), "cats": php_list(&categories), "versions": versions });
    (package, categories)
}

/// Builds the index of a folder of packages. Files that the server would reject are
/// skipped and reported.
pub fn build_index(folder: &Path, monitor: &Monitor) -> Result<IndexOutput> {
    let paths = packages_in(folder)?;
    monitor.start_phase("Reading the packages", paths.len() as u64);
    let results: Vec<_> = paths
        .par_iter()
        .map(|path| Release::read(path, monitor).inspect(|_| monitor.advance(1)))
        .collect();
    monitor.check_cancelled()?;
    let mut skipped = Vec::new();
    let mut releases = Vec::new();
    for result in results {
        match result {
            Ok(release) => releases.push(release),
            Err(error) => skipped.push(error),
        }
    }
    let report_omission = |release: &Release, omission: Omission<'_, Release>| {
        let message = match omission {
            Omission::Duplicate(later) => format!("{} has the same version", later.file_name),
            Omission::Unorderable => format!(
                "its version \"{}\" cannot be compared with the package's other versions",
                release.submission.version()
            ),
        };
        skipped.push(Error::invalid(message).context(folder.join(&release.file_name).display()));
    };
    let packages = group_by_package(releases, |release| &release.submission, report_omission);

    let mut index = Map::new();
    let mut all_categories = Vec::new();
    for releases in &packages {
        let (package, categories) = package_json(releases);
        let words: Vec<_> =
            all_categories.iter().chain(&categories).map(|&(_, word)| word).collect();
        all_categories = php_array_unique(&words);
        index.insert(releases[0].submission.name.clone(), package);
    }
    let mut output = PublishOutput::in_folder(folder);
    output.add_reported_file(
        TargetPath::from_static(CATEGORIES_FILE),
        php_json(&php_list(&all_categories)),
    )?;
    output.add_reported_file(TargetPath::from_static(INDEX_FILE), php_json(&index.into()))?;
    Ok(IndexOutput {
        package_count: packages.iter().map(Vec::len).sum(),
        output,
        skipped_packages: skipped,
        ..IndexOutput::default()
    })
}
