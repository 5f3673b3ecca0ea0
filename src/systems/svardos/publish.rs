//! SvarDOS's packages and repositories, from the author's side.

use std::path::Path;

use super::index::{self, has_ending};
use super::server::MIRROR_INDEX;
use super::submission::{Submission, is_plain_file_name};
use super::{lint, pack};
use crate::base::decode::encode_dos;
use crate::base::location::{file_name, list_folder};
use crate::base::{Location, Monitor, Result};
use crate::catalog::Package;
use crate::disk::TargetPath;
use crate::systems::publishing::{Draft, Findings, Indexed, Links, Mirror, Output, Packing};
use crate::systems::{Context, Publishing, Report, Sample};

pub struct Publisher;

fn in_code_page(text: &str) -> Vec<u8> {
    encode_dos(text).unwrap_or_else(|| text.into())
}

/// The name of the package's file at its source, if an index can list it under that name.
fn own_file_name(package: Package<'_>) -> Option<String> {
    let name = match package.origin().location {
        url @ Location::Url(_) => {
            percent_encoding::percent_decode_str(&url.name()).decode_utf8_lossy().into_owned()
        }
        path => path.name(),
    };
    let names_package = name.strip_suffix(".svp")?.split('-').next() == Some(package.name);
    (names_package && is_plain_file_name(&name)).then_some(name)
}

impl Publishing for Publisher {
    fn landmark(&self) -> &'static str {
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
        !self.is_draft(folder) && (holds_packages || folder.join(MIRROR_INDEX).is_file())
    }

    fn is_own_file(&self, file: &Path) -> bool {
        has_ending(file, "svp") || has_ending(file, "zip")
    }

    fn lint_draft(&self, folder: &Path, findings: &mut Findings, _: &Monitor) -> Result<()> {
        lint::draft(folder, findings)
    }

    fn lint_file(&self, file: &Path, findings: &mut Findings, monitor: &Monitor) -> Result<()> {
        lint::package(file, findings, monitor).map(drop)
    }

    fn lint_repository(
        &self,
        folder: &Path,
        findings: &mut Findings,
        monitor: &Monitor,
    ) -> Result<()> {
        lint::repository(folder, findings, monitor)
    }

    fn pack(
        &self,
        cx: &Context<'_>,
        folder: &Path,
        packing: &Packing,
        _: &mut Report,
    ) -> Result<Output> {
        pack::pack(&Draft::read(folder, Links::Follow)?, packing, cx.monitor())
    }

    fn add_sample(&self, sample: &Sample, repository: &Path, scratch: &Path) -> Result<()> {
        let mut lsm = format!("version: {}\r\ndescription: {}\r\n", sample.version, sample.summary);
        lsm.extend(sample.fields.iter().map(|(key, value)| format!("{key}: {value}\r\n")));
        let mut draft = Draft::of_sample(sample, Links::Follow, in_code_page)?;
        draft.put_sample_file(&format!("APPINFO/{}.LSM", sample.name), in_code_page(&lsm))?;
        let packing = Packing {
            usual_folder: repository.into(),
            scratch: scratch.into(),
            ..Packing::default()
        };
        pack::pack(&draft, &packing, &Monitor::default())?.write_sample()
    }

    fn index(&self, folder: &Path, monitor: &Monitor) -> Result<Indexed> {
        index::make(folder, monitor)
    }

    fn fits_images(&self) -> bool {
        true
    }

    /// A file keeps its name if the index accepts that name and no other version has it.
    fn place_in(&self, mirror: &Mirror<'_>, package: Package<'_>) -> Result<TargetPath> {
        let top = TargetPath::default();
        if mirror.is_on_image {
            return top.child(&format!("{}.SVP", package.name.to_uppercase()));
        }
        let versioned = pack::file_name(package.name, package.version);
        let own = own_file_name(package).unwrap_or(versioned.clone());
        let version_in = |name: &str| {
            Submission::read(&mirror.folder.join(name)).ok().map(|file| file.version().to_owned())
        };
        for name in [&own, &versioned, &format!("{}.svp", package.name)] {
            if version_in(name).as_deref() == Some(package.version) {
                return top.child(name);
            }
        }
        let is_free = version_in(&own).is_none() && !mirror.taken.contains(&top.child(&own)?);
        top.child(if is_free { &own } else { &versioned })
    }
}
