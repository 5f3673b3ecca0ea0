//! Connects Haiku's linting, packing, indexing and mirroring to the [`Publishing`] trait.

use std::path::Path;

use super::header::{HPKG_MAGIC, HPKR_MAGIC};
use super::indexer::{self, PACKAGES_FOLDER};
use super::{heap, is_package_file, lint, pack, package_info};
use crate::base::location::file_name;
use crate::base::{Error, Monitor, Result};
use crate::catalog::{Package, PackageFlags};
use crate::disk::TargetPath;
use crate::systems::publishing::{
    Draft, IndexOutput, LintFindings, MirrorLayout, PackOptions, PublishOutput, SymlinkPolicy,
};
use crate::systems::{ChangeReport, Publishing, Sample, SystemContext};

/// The [`Publishing`] implementation for Haiku.
pub struct HaikuPublisher;

impl Publishing for HaikuPublisher {
    fn draft_marker(&self) -> &'static str {
        package_info::FILE_NAME
    }

    fn is_draft(&self, folder: &Path) -> bool {
        folder.join(package_info::FILE_NAME).exists()
    }

    fn is_repository(&self, folder: &Path) -> bool {
        let holds_packages = |folder: &Path| !indexer::package_files_in(folder).is_empty();
        let has_index = heap::file_has_magic(&folder.join("repo"), HPKR_MAGIC)
            || folder.join("repo.info").is_file();
        !self.is_draft(folder)
            && (has_index
                || holds_packages(folder)
                || holds_packages(&folder.join(PACKAGES_FOLDER)))
    }

    fn can_lint_file(&self, file: &Path) -> bool {
        is_package_file(&file_name(file))
            || file.extension().is_some_and(|extension| extension == "hpkr")
            || heap::file_has_magic(file, HPKG_MAGIC)
            || heap::file_has_magic(file, HPKR_MAGIC)
    }

    fn lint_draft(&self, folder: &Path, findings: &mut LintFindings, _: &Monitor) -> Result<()> {
        lint::check_draft(folder, None, findings)
    }

    fn lint_before_pack(
        &self,
        folder: &Path,
        options: &PackOptions,
        findings: &mut LintFindings,
        _: &Monitor,
    ) -> Result<()> {
        lint::check_draft(folder, options.description_file.as_deref(), findings)
    }

    fn has_description_option(&self) -> bool {
        true
    }

    fn lint_file(&self, file: &Path, findings: &mut LintFindings, monitor: &Monitor) -> Result<()> {
        lint::check_file(file, findings, monitor)
    }

    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut LintFindings,
        monitor: &Monitor,
    ) -> Result<()> {
        lint::check_repository(folder, findings, monitor)
    }

    fn has_compression_option(&self) -> bool {
        true
    }

    fn pack(
        &self,
        cx: &SystemContext<'_>,
        folder: &Path,
        options: &PackOptions,
        report: &mut ChangeReport,
    ) -> Result<PublishOutput> {
        if !cfg!(target_os = "linux") {
            let note = "file attributes are read only on Linux; here only a program's resources supply them";
            report.output.push(note.into());
        }
        let draft = pack::read_draft(folder, options.description_file.as_deref())?;
        pack::pack(&draft, options, report, cx.monitor())
    }

    fn add_sample(&self, sample: &Sample, repository: &Path, scratch: &Path) -> Result<()> {
        let mut draft = Draft::from_sample(sample, SymlinkPolicy::Preserve, |text| text.into())?;
        draft.put_sample_file(package_info::FILE_NAME, pack::sample_package_info(sample).into())?;
        let compression = sample.field("compression").map(str::to_owned);
        let options = PackOptions {
            default_folder: repository.join(PACKAGES_FOLDER),
            compression,
            scratch_dir: scratch.into(),
            ..PackOptions::default()
        };
        pack::pack(&draft, &options, &mut ChangeReport::default(), &Monitor::default())?
            .write_sample()
    }

    fn build_index(&self, folder: &Path, monitor: &Monitor) -> Result<IndexOutput> {
        indexer::build_index(folder, monitor)
    }

    /// Refuses a folder in which a mirror would overwrite other files. In a volume's `system` or
    /// `home/config`, the mirror's `packages/` would be the folder of the installed packages.
    fn check_mirror(&self, mirror: &MirrorLayout<'_>) -> Result<()> {
        let folder = mirror.folder;
        let packages_folder = mirror.folder.join(PACKAGES_FOLDER);
        let is_install_location = matches!(&*file_name(folder), "system" | "config");
        if packages_folder.join("administrative").exists()
            || is_install_location && mirror.is_new && packages_folder.exists()
        {
            let message = format!(
                "{} contains the installed packages of a Haiku system",
                packages_folder.display()
            );
            return Err(
                Error::invalid(message).hint("choose another folder, or install to it with --root")
            );
        }
        let index = folder.join("repo");
        if mirror.is_new && index.exists() && !heap::file_has_magic(&index, HPKR_MAGIC) {
            let message = format!(
                "{} would be overwritten by the index, and is not part of the mirror",
                index.display()
            );
            return Err(Error::invalid(message).hint("move it away, or choose another folder"));
        }
        Ok(())
    }

    fn lists_packages_by_index(&self) -> bool {
        true
    }

    fn mirror_path(&self, _: &MirrorLayout<'_>, package: Package<'_>) -> Result<TargetPath> {
        // A header has no architecture for `any` and `source`; only the latter is `ON_REQUEST`.
        let fallback =
            if package.flags.contains(PackageFlags::ON_REQUEST) { "source" } else { "any" };
        let architecture = package.architecture.unwrap_or(fallback);
        TargetPath::from_static(PACKAGES_FOLDER)
            .child(&format!("{}-{}-{architecture}.hpkg", package.name, package.version))
    }
}
