//! Builds Haiku packages (`.hpkg`) and repository indexes (`.hpkr`) that hold only metadata.
//!
//! The encoder uses none of pawl's code, so a bug in pawl's writer cannot hide one in its reader.

use sha2::{Digest, Sha256};

use crate::sandbox::Sandbox;

/// The attribute IDs of the format.
mod id {
    pub const NAME: u8 = 15;
    pub const SUMMARY: u8 = 16;
    pub const DESCRIPTION: u8 = 17;
    pub const VENDOR: u8 = 18;
    pub const ARCHITECTURE: u8 = 21;
    pub const MAJOR_VERSION: u8 = 22;
    pub const REVISION: u8 = 25;
    pub const PROVIDES: u8 = 28;
    pub const REQUIRES: u8 = 29;
    pub const REPLACES: u8 = 33;
    pub const OPERATOR: u8 = 34;
    pub const CHECKSUM: u8 = 35;
    pub const BASE_PACKAGE: u8 = 41;
    pub const POST_INSTALL_SCRIPT: u8 = 52;
    pub const PACKAGE: u8 = 54;
    pub const PRE_UNINSTALL_SCRIPT: u8 = 55;
}

const OPERATOR_EQUAL: u8 = 2;
const OPERATOR_GREATER_OR_EQUAL: u8 = 4;
const ARCHITECTURE_ANY: u8 = 0;

/// Encodes an attribute's tag (its ID, and its value's type and encoding) as two bytes of LEB128.
fn tag(id: u8, kind: u16, encoding: u16, has_children: bool) -> Vec<u8> {
    let tag = (encoding << 11) + (u16::from(has_children) << 10) + (kind << 7) + u16::from(id) + 1;
    vec![tag as u8 | 0x80, (tag >> 7) as u8]
}

/// Encodes a string attribute, followed by its already encoded `children`.
fn text(id: u8, text: &str, children: &[u8]) -> Vec<u8> {
    let end: &[u8] = if children.is_empty() { &[] } else { &[0] };
    [&tag(id, 3, 0, !children.is_empty()), text.as_bytes(), &[0], children, end].concat()
}

/// Encodes a one-byte unsigned attribute.
fn number(id: u8, number: u8) -> Vec<u8> {
    [tag(id, 2, 0, false), vec![number]].concat()
}

/// Encodes a relation written as `name`, `name = 1` (for provides), `name >= 1` or `name == 1`.
fn relation(id: u8, spec: &str) -> Vec<u8> {
    let major = |version: &str| text(id::MAJOR_VERSION, version, &[]);
    let constraint = |operator, version| [number(id::OPERATOR, operator), major(version)].concat();
    match spec.split(' ').collect::<Vec<_>>()[..] {
        [name, "=", version] => text(id, name, &major(version)),
        [name, ">=", version] => text(id, name, &constraint(OPERATOR_GREATER_OR_EQUAL, version)),
        [name, "==", version] => text(id, name, &constraint(OPERATOR_EQUAL, version)),
        _ => text(id, spec, &[]),
    }
}

/// Returns a complete file: the header and then the uncompressed `heap`. `extra_fields` is the part
/// of the header that differs between `.hpkg` and `.hpkr`, as pairs of value and width in bytes.
fn container(magic: &str, extra_fields: &[(usize, usize)], heap: &[u8]) -> Vec<u8> {
    let size = 40 + extra_fields.iter().map(|(_, width)| width).sum::<usize>();
    let common = [
        (size, 2),              // header size
        (2, 2),                 // format version
        (size + heap.len(), 8), // total size
        (1, 2),                 // minor format version
        (0, 2),                 // heap compression: none
        (65536, 4),             // heap chunk size
        (heap.len(), 8),        // compressed heap size
        (heap.len(), 8),        // uncompressed heap size
    ];
    let mut bytes = magic.as_bytes().to_vec();
    for &(value, width) in common.iter().chain(extra_fields) {
        bytes.extend(&(value as u64).to_be_bytes()[8 - width..]);
    }
    [&bytes, heap].concat()
}

/// A builder for a Haiku package that has metadata but no files.
#[derive(Clone)]
pub struct Hpkg {
    name: String,
    version: String,
    vendor: &'static str,
    /// The encoded optional attributes, such as relations.
    extra_attributes: Vec<u8>,
}

impl Hpkg {
    /// Creates a package from `"NAME VERSION"`. It has revision 1, and provides its own name.
    pub fn new(spec: &str) -> Self {
        let (name, version) = spec.split_once(' ').unwrap();
        Self {
            name: name.into(),
            version: version.into(),
            vendor: "Acme",
            extra_attributes: relation(id::PROVIDES, &format!("{name} = {version}")),
        }
    }

    fn with(mut self, attribute: Vec<u8>) -> Self {
        self.extra_attributes.extend(attribute);
        self
    }

    pub fn with_vendor(self, vendor: &'static str) -> Self {
        Self { vendor, ..self }
    }

    pub fn described_as(self, summary: &str, description: &str) -> Self {
        self.with(text(id::SUMMARY, summary, &[])).with(text(id::DESCRIPTION, description, &[]))
    }

    pub fn provides(self, spec: &str) -> Self {
        self.with(relation(id::PROVIDES, spec))
    }

    pub fn requires(self, spec: &str) -> Self {
        self.with(relation(id::REQUIRES, spec))
    }

    pub fn replaces(self, name: &str) -> Self {
        self.with(relation(id::REPLACES, name))
    }

    /// Requires `name` and declares it as the base package, as a `_devel` package does.
    pub fn based_on(self, name: &str) -> Self {
        self.requires(name).with(text(id::BASE_PACKAGE, name, &[]))
    }

    /// Declares a post-install script and a pre-uninstall script.
    pub fn with_scripts(self) -> Self {
        self.with(text(id::POST_INSTALL_SCRIPT, "boot/post-install/a.sh", &[])).with(text(
            id::PRE_UNINSTALL_SCRIPT,
            "boot/pre-uninstall/a.sh",
            &[],
        ))
    }

    pub fn file_name(&self) -> String {
        format!("{}-{}-1-any.hpkg", self.name, self.version)
    }

    fn attributes(&self) -> Vec<u8> {
        let version = text(id::MAJOR_VERSION, &self.version, &number(id::REVISION, 1));
        [
            text(id::NAME, &self.name, &[]),
            text(id::VENDOR, self.vendor, &[]),
            number(id::ARCHITECTURE, ARCHITECTURE_ANY),
            version,
            self.extra_attributes.clone(),
        ]
        .concat()
    }

    /// Returns the contents of the `.hpkg` file.
    pub fn bytes(&self) -> Vec<u8> {
        // Each section is an empty string table (0), its attributes and a terminator (0). The heap
        // holds an empty table of contents and then the package's attributes.
        let attributes = [&[0], &self.attributes()[..], &[0]].concat();
        let extra_fields = [(attributes.len(), 4), (1, 4), (0, 4), (0, 4), (2, 8), (1, 8), (0, 8)];
        container("hpkg", &extra_fields, &[&[0, 0], &attributes[..]].concat())
    }
}

impl Sandbox {
    /// Writes a Haiku repository into `folder`: the package files and their index.
    pub fn write_haiku_repo(&self, folder: &str, packages: &[Hpkg]) {
        for package in packages {
            self.write(&format!("{folder}/packages/{}", package.file_name()), package.bytes());
        }
        self.write_haiku_index(folder, packages);
    }

    /// Writes only the index, `folder/repo`, without the package files.
    pub fn write_haiku_index(&self, folder: &str, packages: &[Hpkg]) {
        let mut heap = vec![0];
        for package in packages {
            let checksum: String =
                Sha256::digest(package.bytes()).iter().map(|byte| format!("{byte:02x}")).collect();
            heap.extend(text(
                id::PACKAGE,
                &package.name,
                &[package.attributes(), text(id::CHECKSUM, &checksum, &[])].concat(),
            ));
        }
        heap.push(0);
        self.write(
            &format!("{folder}/repo"),
            container("hpkr", &[(0, 4), (0, 4), (heap.len(), 8), (1, 8), (0, 8)], &heap),
        );
    }

    /// Installs packages on `root` without running pawl, by writing their files and replacing the
    /// `activated-packages` list. `location` is `system` or `home/config`.
    pub fn preinstall_hpkgs(&self, location: &str, packages: &[Hpkg]) {
        let mut list = String::new();
        for package in packages {
            self.write(
                &format!("root/{location}/packages/{}", package.file_name()),
                package.bytes(),
            );
            list += &format!("{}\n", package.file_name());
        }
        self.write(&format!("root/{location}/packages/administrative/activated-packages"), list);
    }
}
