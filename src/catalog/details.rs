//! Everything that a format says about one package, decoded when someone looks.

#[derive(Debug, Clone, Default, PartialEq)]
pub struct PackageDetails {
    pub description: String,
    /// Label and value, in the order to show them. A value may have several lines. These are only
    /// for display: whatever pawl acts on has a field of its own.
    pub attributes: Vec<(String, String)>,
    /// What a build downloads or copies, each with its checksum if it has one.
    pub build_sources: Vec<(String, Option<String>)>,
    /// Whole files worth reading, by title: a build script, a licence.
    pub documents: Vec<(String, String)>,
    /// For search. Where the format has them as attributes, they are among those too.
    pub licences: Vec<String>,
    pub keywords: String,
    /// The paths of its files, where the index lists them.
    pub files: Option<Vec<String>>,
    /// The user must accept its licences before it is installed.
    pub needs_licence_approval: bool,
    pub activation: ActivationInfo,
}

/// What a system that activates its packages, as Haiku does, has to do for one of them.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ActivationInfo {
    /// The package that must be installed in the same place.
    pub base_package: Option<String>,
    /// It has scripts to run, or accounts or writable files to create, when it is first activated.
    pub needs_setup: bool,
    pub has_post_install: bool,
    pub has_pre_uninstall: bool,
}

/// A kind of text that search looks at, beyond the list's columns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SearchField {
    Provide,
    Description,
    Keywords,
    Category,
    Licence,
}

impl PackageDetails {
    /// Adds an attribute, or one more line to it. An empty value adds nothing.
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
