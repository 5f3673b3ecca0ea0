//! Reads and validates a built package that is about to be installed.

use std::rc::Rc;

use super::database::{ManifestLine, parse_manifest};
use super::paths::{INSTALLED_FOLDER, record_folder};
use super::tarball::Tarball;
use crate::base::{Error, Monitor, Result};
use crate::disk::{Attributes, TargetPath};
use crate::systems::FetchedPackage;
use crate::transaction::Node;

/// A built package that is ready to install. Only the paths in its manifest are installed.
///
/// [`Self::read`] guarantees that the tarball holds every path in the manifest, that the manifest
/// lists nothing in another package's record, and that the version is the planned one.
pub struct IncomingPackage {
    pub name: Rc<str>,
    pub manifest: Vec<ManifestLine>,
    pub tarball: Tarball,
}

impl IncomingPackage {
    /// Returns the node to write for a manifest line. As in kiss, the umask applies to files, which
    /// kiss copies, and not to folders, which it creates with their own mode.
    pub fn node_to_install(&self, line: &ManifestLine, umask: u32) -> Node {
        match self.tarball.entries[&line.path].clone() {
            Node::File(content, attributes) => Node::File(
                content,
                Attributes { mode: attributes.mode.map(|mode| mode & !umask), ..attributes },
            ),
            other => other,
        }
    }

    pub fn read(fetched: &FetchedPackage, monitor: &Monitor) -> Result<Self> {
        let name = &fetched.package.name;
        let tarball = Tarball::list(&fetched.payload, monitor)?;
        let own_record = record_folder(name)?;
        let read_manifest = || {
            let bytes = tarball
                .read_record_file(name, "manifest")?
                .ok_or_else(|| Error::invalid(format!("it has no manifest for {name}")))?;
            let manifest = parse_manifest(&bytes).map_err(|error| error.context("its manifest"))?;
            for line in &manifest {
                if tarball
                    .entries
                    .get(&line.path)
                    .is_none_or(|node| matches!(node, Node::Folder(_)) != line.is_folder)
                {
                    return Err(Error::invalid(format!(
                        "its manifest lists {line}, which is not in the archive"
                    )));
                }
                if line.path.strip_prefix(&TargetPath::from_static(INSTALLED_FOLDER)).is_some()
                    && line.path != own_record
                    && line.path.strip_prefix(&own_record).is_none()
                {
                    return Err(Error::invalid(format!(
                        "it contains {line}, which is another package's database entry"
                    )));
                }
            }
            Ok(manifest)
        };
        let manifest = read_manifest()
            .map_err(|error| error.context(fetched.payload.display()).for_package(name))?;
        fetched.package.require_name_and_version(name, &tarball.metadata(name)?.version)?;
        Ok(Self { name: name.as_str().into(), manifest, tarball })
    }
}
