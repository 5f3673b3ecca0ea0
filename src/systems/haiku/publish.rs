//! Haiku's packages and repositories, from the author's side.

use std::path::Path;

use super::index::{self, PACKAGES};
use super::{heap, info, lint, pack};
use crate::base::location::file_name;
use crate::base::{Error, Monitor, Result};
use crate::catalog::{Flags, Package};
use crate::disk::TargetPath;
use crate::systems::publishing::{Draft, Findings, Indexed, Links, Mirror, Output, Packing};
use crate::systems::{Context, Publishing, Report, Sample};

pub struct Publisher;

impl Publishing for Publisher {
    fn landmark(&self) -> &'static str {
        info::FILE
    }

    fn is_draft(&self, folder: &Path) -> bool {
        folder.join(info::FILE).exists()
    }

    fn is_repository(&self, folder: &Path) -> bool {
        let holds_packages = |folder: &Path| !index::packages_in(folder).is_empty();
        let has_index =
            heap::starts_with(&folder.join("repo"), b"hpkr") || folder.join("repo.info").is_file();
        !self.is_draft(folder)
            && (has_index || holds_packages(folder) || holds_packages(&folder.join(PACKAGES)))
    }

    fn is_own_file(&self, file: &Path) -> bool {
        let has_ending =
            file.extension().is_some_and(|ending| ending == "hpkg" || ending == "hpkr");
        has_ending || heap::starts_with(file, b"hpkg") || heap::starts_with(file, b"hpkr")
    }

    fn lint_draft(&self, folder: &Path, findings: &mut Findings, _: &Monitor) -> Result<()> {
        lint::draft(folder, findings)
    }

    fn lint_file(&self, file: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<()> {
        lint::file(file, findings, monitor)
    }

    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut Findings,
        monitor: &Monitor,
    ) -> Result<()> {
        lint::repository(folder, findings, monitor)
    }

    fn compresses_by_choice(&self) -> bool {
        true
    }

    fn pack(
        &self,
        cx: &Context<'_>,
        folder: &Path,
        packing: &Packing,
        report: &mut Report,
    ) -> Result<Output> {
        let output = pack::pack(&Draft::read(folder, Links::Keep)?, packing, cx.monitor())?;
        report.output.push("BFS attributes, such as icons and MIME types, are not carried".into());
        Ok(output)
    }

    fn add_sample(&self, sample: &Sample, repository: &Path, scratch: &Path) -> Result<()> {
        let mut draft = Draft::of_sample(sample, Links::Keep, |text| text.into())?;
        draft.put_sample_file(info::FILE, pack::sample_info(sample).into())?;
        let compression = sample.field("compression").map(str::to_owned);
        let packing = Packing {
            usual_folder: repository.join(PACKAGES),
            compression,
            scratch: scratch.into(),
            ..Packing::default()
        };
        pack::pack(&draft, &packing, &Monitor::default())?.write_sample()
    }

    fn index(&self, folder: &Path, monitor: &Monitor) -> Result<Indexed> {
        index::make(folder, monitor)
    }

    /// Below `system` and `config`, the folder of a mirror's packages is that of the installed ones.
    fn check_mirror(&self, mirror: &Mirror<'_>) -> Result<()> {
        let folder = mirror.folder;
        let shelf = mirror.folder.join(PACKAGES);
        let is_named_so = matches!(&*file_name(folder), "system" | "config");
        if shelf.join("administrative").exists() || is_named_so && mirror.is_new && shelf.exists() {
            let message = format!("{} holds a Haiku system's own packages", shelf.display());
            return Err(
                Error::invalid(message).hint("name another folder, or install there with --root")
            );
        }
        let index = folder.join("repo");
        if mirror.is_new && index.exists() && !heap::starts_with(&index, b"hpkr") {
            let message = format!(
                "{} is in the way of the index, and no mirror put it there",
                index.display()
            );
            return Err(Error::invalid(message).hint("move it away, or name another folder"));
        }
        Ok(())
    }

    fn is_read_by_its_index(&self) -> bool {
        true
    }

    fn place_in(&self, _: &Mirror<'_>, package: Package<'_>) -> Result<TargetPath> {
        let portable = if package.flags.has(Flags::ON_REQUEST) { "source" } else { "any" };
        let architecture = package.architecture.unwrap_or(portable);
        TargetPath::fixed(PACKAGES)
            .child(&format!("{}-{}-{architecture}.hpkg", package.name, package.version))
    }
}
