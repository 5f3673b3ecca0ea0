//! The full metadata of one package, which is decoded on demand.

/// A package's metadata beyond its header and relations, in a form that all systems share.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct PackageDetails {
    pub description: String,
    /// Label and value, in the order to show them. A value may have several lines. These are only
    /// for display: whatever pawl acts on has a field of its own.
    pub attributes: Vec<(String, String)>,
    /// The files that a build downloads or copies, each with its checksum if it has one.
    pub build_sources: Vec<(String, Option<String>)>,
    /// The title and contents of files that the user can read, such as a build script or a licence.
    pub documents: Vec<(String, String)>,
    /// Licence names, for search. If the format has them as attributes, they are in `attributes`
    /// too.
    pub licences: Vec<String>,
    pub keywords: String,
    /// The paths of the package's files, or `None` if the index does not list them.
    pub files: Option<Vec<String>>,
    /// True if the user must accept the licences before the package is installed.
    pub needs_licence_approval: bool,
    pub activation: ActivationInfo,
}

/// What activating a package involves, on a system that activates packages, as Haiku does.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ActivationInfo {
    /// The package that must be installed in the same location as this one.
    pub base_package: Option<String>,
    /// True if the first activation runs scripts, or creates accounts or writable files.
    pub needs_setup: bool,
    pub has_post_install: bool,
    pub has_pre_uninstall: bool,
}

/// A kind of searchable text that the package list does not show.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SearchField {
    Provide,
    Description,
    Keywords,
    Category,
    Licence,
}

impl PackageDetails {
    /// Adds an attribute, or appends a line to an existing one. An empty value is ignored.
    pub fn add_attribute(&mut self, label: &str, value: impl AsRef<str>) {
        let value = value.as_ref();
        if value.is_empty() {
            return;
        }
        match self.attributes.iter_mut().find(|(known, _)| known == label) {
            Some((_, lines)) => lines.extend(["\n", value]),
            None => self.attributes.push((label.to_owned(), value.to_owned())),
        }
    }

    pub fn attribute(&self, label: &str) -> Option<&str> {
        self.attributes.iter().find(|(known, _)| known == label).map(|(_, value)| value.as_str())
    }
}
