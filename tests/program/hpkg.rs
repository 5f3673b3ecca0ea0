//! Haiku's packages and indexes, with no files in them, made without any of pawl's code.

use sha2::{Digest, Sha256};

use crate::sandbox::Sandbox;

/// An attribute's tag, with the kind and the encoding of its value.
fn tag(id: u8, kind: u16, encoding: u16, has_children: bool) -> Vec<u8> {
    let tag = (encoding << 11) + (u16::from(has_children) << 10) + (kind << 7) + u16::from(id) + 1;
    vec![tag as u8 | 0x80, (tag >> 7) as u8]
}

fn text(id: u8, text: &str, children: &[u8]) -> Vec<u8> {
    let end: &[u8] = if children.is_empty() { &[] } else { &[0] };
    [&tag(id, 3, 0, !children.is_empty()), text.as_bytes(), &[0], children, end].concat()
}

fn number(id: u8, number: u8) -> Vec<u8> {
    [tag(id, 2, 0, false), vec![number]].concat()
}

/// `name`, `name = 1` or `name >= 1`.
fn relation(id: u8, words: &str) -> Vec<u8> {
    match words.split(' ').collect::<Vec<_>>()[..] {
        [name, "=", version] => text(id, name, &text(22, version, &[])),
        [name, ">=", version] => text(id, name, &[number(34, 4), text(22, version, &[])].concat()),
        [name, "==", version] => text(id, name, &[number(34, 2), text(22, version, &[])].concat()),
        _ => text(id, words, &[]),
    }
}

/// `rest` is the format's own part of the header, as values and their widths.
fn container(magic: &str, rest: &[(usize, usize)], heap: &[u8]) -> Vec<u8> {
    let size = 40 + rest.iter().map(|(_, width)| width).sum::<usize>();
    let common = [
        (size, 2),
        (2, 2),
        (size + heap.len(), 8),
        (1, 2),
        (0, 2),
        (65536, 4),
        (heap.len(), 8),
        (heap.len(), 8),
    ];
    let mut bytes = magic.as_bytes().to_vec();
    for &(value, width) in common.iter().chain(rest) {
        bytes.extend(&(value as u64).to_be_bytes()[8 - width..]);
    }
    [&bytes, heap].concat()
}

#[derive(Clone)]
pub struct Hpkg {
    name: String,
    version: String,
    vendor: &'static str,
    more: Vec<u8>,
}

impl Hpkg {
    /// `NAME VERSION`, of revision 1.
    pub fn new(words: &str) -> Self {
        let (name, version) = words.split_once(' ').unwrap();
        Self {
            name: name.into(),
            version: version.into(),
            vendor: "Acme",
            more: relation(28, &format!("{name} = {version}")),
        }
    }

    fn with(mut self, attribute: Vec<u8>) -> Self {
        self.more.extend(attribute);
        self
    }

    pub fn by(self, vendor: &'static str) -> Self {
        Self { vendor, ..self }
    }

    pub fn saying(self, summary: &str, description: &str) -> Self {
        self.with(text(16, summary, &[])).with(text(17, description, &[]))
    }

    pub fn provides(self, words: &str) -> Self {
        self.with(relation(28, words))
    }

    pub fn needs(self, words: &str) -> Self {
        self.with(relation(29, words))
    }

    pub fn replaces(self, name: &str) -> Self {
        self.with(relation(33, name))
    }

    pub fn based_on(self, name: &str) -> Self {
        self.needs(name).with(text(41, name, &[]))
    }

    pub fn with_scripts(self) -> Self {
        self.with(text(52, "boot/post-install/a.sh", &[])).with(text(
            55,
            "boot/pre-uninstall/a.sh",
            &[],
        ))
    }

    pub fn file(&self) -> String {
        format!("{}-{}-1-any.hpkg", self.name, self.version)
    }

    fn attributes(&self) -> Vec<u8> {
        let version = text(22, &self.version, &number(25, 1));
        [
            text(15, &self.name, &[]),
            text(18, self.vendor, &[]),
            number(21, 0),
            version,
            self.more.clone(),
        ]
        .concat()
    }

    pub fn bytes(&self) -> Vec<u8> {
        let attributes = [&[0], &self.attributes()[..], &[0]].concat();
        let rest = [(attributes.len(), 4), (1, 4), (0, 4), (0, 4), (2, 8), (1, 8), (0, 8)];
        container("hpkg", &rest, &[&[0, 0], &attributes[..]].concat())
    }
}

impl Sandbox {
    /// A repository in this folder.
    pub fn hpkr(&self, folder: &str, packages: &[Hpkg]) {
        for package in packages {
            self.write(&format!("{folder}/packages/{}", package.file()), package.bytes());
        }
        self.bare_index(folder, packages);
    }

    pub fn bare_index(&self, folder: &str, packages: &[Hpkg]) {
        let mut heap = vec![0];
        for package in packages {
            let sum: String =
                Sha256::digest(package.bytes()).iter().map(|byte| format!("{byte:02x}")).collect();
            heap.extend(text(
                54,
                &package.name,
                &[package.attributes(), text(35, &sum, &[])].concat(),
            ));
        }
        heap.push(0);
        self.write(
            &format!("{folder}/repo"),
            container("hpkr", &[(0, 4), (0, 4), (heap.len(), 8), (1, 8), (0, 8)], &heap),
        );
    }

    /// Installs packages under `system` or `home/config` of `root`, with their list.
    pub fn shelve(&self, top: &str, packages: &[Hpkg]) {
        let mut list = String::new();
        for package in packages {
            self.write(&format!("root/{top}/packages/{}", package.file()), package.bytes());
            list += &format!("{}\n", package.file());
        }
        self.write(&format!("root/{top}/packages/administrative/activated-packages"), list);
    }
}
