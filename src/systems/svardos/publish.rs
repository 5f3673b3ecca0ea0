//! Implements [`Publishing`] for SvarDOS: linting, packing, indexing and mirroring packages.

use std::ffi::OsStr;
use std::path::Path;

use super::server::INDEX_FILE;
use super::submission::{Submission, is_allowed_file_name};
use super::{encode_dos_or_utf8, index, is_package_extension, lint, pack};
use crate::base::location::{file_name, list_folder};
use crate::base::{Location, Monitor, Result};
use crate::catalog::Package;
use crate::disk::TargetPath;
use crate::systems::publishing::{
    Draft, IndexOutput, LintFindings, MirrorLayout, PackOptions, PublishOutput, SymlinkPolicy,
};
use crate::systems::{ChangeReport, Publishing, Sample, SystemContext};

/// The [`Publishing`] implementation for SvarDOS. A draft is a folder with the layout of a package.
pub struct Publisher;

/// Returns the package's file name at its source, if an index can list the package under that name.
fn original_file_name(package: Package<'_>) -> Option<String> {
    let name = match package.origin().location {
        url @ Location::Url(_) => {
            percent_encoding::percent_decode_str(&url.name()).decode_utf8_lossy().into_owned()
        }
        path => path.name(),
    };
    let names_package = name.strip_suffix(".svp")?.split('-').next() == Some(package.name);
    (names_package && is_allowed_file_name(&name)).then_some(name)
}

impl Publishing for Publisher {
    fn draft_marker(&self) -> &'static str {
        "APPINFO\\NAME.LSM"
    }

    fn is_draft(&self, folder: &Path) -> bool {
        let entries = list_folder(folder).unwrap_or_default();
        entries
            .iter()
            .any(|entry| file_name(entry).eq_ignore_ascii_case("appinfo") && entry.is_dir())
    }

    fn is_repository(&self, folder: &Path) -> bool {
        let holds_packages = index::packages_in(folder).is_ok_and(|packages| !packages.is_empty());
        !self.is_draft(folder) && (holds_packages || folder.join(INDEX_FILE).is_file())
    }

    fn can_lint_file(&self, file: &Path) -> bool {
        file.extension().and_then(OsStr::to_str).is_some_and(is_package_extension)
    }

    fn lint_draft(&self, folder: &Path, findings: &mut LintFindings, _: &Monitor) -> Result<()> {
        lint::check_draft(folder, findings)
    }

    fn lint_file(&self, file: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
        lint::check_package(file, findings, monitor).map(drop)
    }

    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut LintFindings,
        monitor: &Monitor,
    ) -> Result<()> {
        lint::check_repository(folder, findings, monitor)
    }

    fn pack(
        &self,
        cx: &SystemContext<'_>,
        folder: &Path,
        options: &PackOptions,
        _: &mut ChangeReport,
    ) -> Result<PublishOutput> {
        pack::pack(&Draft::read(folder, SymlinkPolicy::Follow)?, options, cx.monitor())
    }

    fn add_sample(&self, sample: &Sample, repository: &Path, scratch: &Path) -> Result<()> {
        let mut lsm = format!("version: {}\r\ndescription: {}\r\n", sample.version, sample.summary);
        lsm.extend(sample.fields.iter().map(|(key, value)| format!("{key}: {value}\r\n")));
        let mut draft = Draft::from_sample(sample, SymlinkPolicy::Follow, encode_dos_or_utf8)?;
        draft.put_sample_file(&format!("APPINFO/{}.LSM", sample.name), encode_dos_or_utf8(&lsm))?;
        let options = PackOptions {
            default_folder: repository.into(),
            scratch_dir: scratch.into(),
            ..PackOptions::default()
        };
        pack::pack(&draft, &options, &Monitor::default())?.write_sample()
    }

    fn build_index(&self, folder: &Path, monitor: &Monitor) -> Result<IndexOutput> {
        index::build_index(folder, monitor)
    }

    fn can_mirror_to_image(&self) -> bool {
        true
    }

    /// Chooses the package's file name in a mirror. On an image this is `NAME.SVP`, to fit 8.3.
    ///
    /// In a folder, a file that already holds this version is reused. Otherwise the package keeps
    /// its original file name, if the index accepts that name and no other version has it.
    fn mirror_path(&self, mirror: &MirrorLayout<'_>, package: Package<'_>) -> Result<TargetPath> {
        let root = TargetPath::default();
        if mirror.is_on_image {
            return root.child(&format!("{}.SVP", package.name.to_uppercase()));
        }
        let versioned = pack::versioned_file_name(package.name, package.version);
        let preferred = original_file_name(package).unwrap_or(versioned.clone());
        let version_in = |name: &str| {
            Submission::read(&mirror.folder.join(name)).ok().map(|file| file.version().to_owned())
        };
        for name in [&preferred, &versioned, &format!("{}.svp", package.name)] {
            if version_in(name).as_deref() == Some(package.version) {
                return root.child(name);
            }
        }
        let is_free = version_in(&preferred).is_none()
            && !mirror.assigned_paths.contains(&root.child(&preferred)?);
        root.child(if is_free { &preferred } else { &versioned })
    }
}
