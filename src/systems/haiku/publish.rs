//! Haiku's packages and repositories, from the author's side.

use std::path::Path;

use super::indexer::{self, PACKAGES_FOLDER};
use super::{heap, lint, pack, package_info};
use crate::base::location::file_name;
use crate::base::{Error, Monitor, Result};
use crate::catalog::{Package, PackageFlags};
use crate::disk::TargetPath;
use crate::systems::publishing::{
    Draft, IndexOutput, LintFindings, MirrorLayout, PackOptions, PublishOutput, SymlinkPolicy,
};
use crate::systems::{ChangeReport, Publishing, Sample, SystemContext};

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
        let has_index = heap::file_has_magic(&folder.join("repo"), b"hpkr")
            || folder.join("repo.info").is_file();
        !self.is_draft(folder)
            && (has_index
                || holds_packages(folder)
                || holds_packages(&folder.join(PACKAGES_FOLDER)))
    }

    fn can_lint_file(&self, file: &Path) -> bool {
        let has_ending =
            file.extension().is_some_and(|ending| ending == "hpkg" || ending == "hpkr");
        has_ending || heap::file_has_magic(file, b"hpkg") || heap::file_has_magic(file, b"hpkr")
    }

    fn lint_draft(&self, folder: &Path, findings: &mut LintFindings, _: &Monitor) -> Result<()> {
        lint::check_draft(folder, findings)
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
        packing: &PackOptions,
        report: &mut ChangeReport,
    ) -> Result<PublishOutput> {
        let output =
            pack::pack(&Draft::read(folder, SymlinkPolicy::Preserve)?, packing, cx.monitor())?;
        report.output.push("BFS attributes, such as icons and MIME types, are not carried".into());
        Ok(output)
    }

    fn add_sample(&self, sample: &Sample, repository: &Path, scratch: &Path) -> Result<()> {
        let mut draft = Draft::from_sample(sample, SymlinkPolicy::Preserve, |text| text.into())?;
        draft.put_sample_file(package_info::FILE_NAME, pack::sample_package_info(sample).into())?;
        let compression = sample.field("compression").map(str::to_owned);
        let packing = PackOptions {
            default_folder: repository.join(PACKAGES_FOLDER),
            compression,
            scratch_dir: scratch.into(),
            ..PackOptions::default()
        };
        pack::pack(&draft, &packing, &Monitor::default())?.write_sample()
    }

    fn build_index(&self, folder: &Path, monitor: &Monitor) -> Result<IndexOutput> {
        indexer::build_index(folder, monitor)
    }

    /// Below `system` and `config`, the folder of a mirror's packages is that of the installed ones.
    fn check_mirror(&self, mirror: &MirrorLayout<'_>) -> Result<()> {
        let folder = mirror.folder;
        let shelf = mirror.folder.join(PACKAGES_FOLDER);
        let is_named_so = matches!(&*file_name(folder), "system" | "config");
        if shelf.join("administrative").exists() || is_named_so && mirror.is_new && shelf.exists() {
            let message = format!("{} holds a Haiku system's own packages", shelf.display());
            return Err(
                Error::invalid(message).hint("name another folder, or install there with --root")
            );
        }
        let index = folder.join("repo");
        if mirror.is_new && index.exists() && !heap::file_has_magic(&index, b"hpkr") {
            let message = format!(
                "{} is in the way of the index, and no mirror put it there",
                index.display()
            );
            return Err(Error::invalid(message).hint("move it away, or name another folder"));
        }
        Ok(())
    }

    fn lists_packages_by_index(&self) -> bool {
        true
    }

    fn mirror_path(&self, _: &MirrorLayout<'_>, package: Package<'_>) -> Result<TargetPath> {
        let portable =
            if package.flags.contains(PackageFlags::ON_REQUEST) { "source" } else { "any" };
        let architecture = package.architecture.unwrap_or(portable);
        TargetPath::from_static(PACKAGES_FOLDER)
            .child(&format!("{}-{}-{architecture}.hpkg", package.name, package.version))
    }
}
