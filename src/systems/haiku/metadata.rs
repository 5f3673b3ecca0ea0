//! Decodes a package's attributes into the catalog's types.
//!
//! [`HeaderAttributes`] has the few that the package list shows, which are read for every package
//! when a source is loaded. The functions here decode relations, searchable text and details on
//! demand. Each takes a cursor at the start of one package's attributes.

use std::borrow::Cow;
use std::fmt::Write;

use super::attributes::{
    AttributeCursor, AttributeError, AttributeRef, AttributeResult, id, package_flag, update_type,
};
use crate::base::{Error, Result, limits};
use crate::catalog::{
    Operator, PackageDetails, PackageFlags, PackageHeader, Relation, RelationKind, SearchField,
};

/// The names of the architectures, indexed by the number that an attribute stores.
pub const ARCHITECTURES: [&str; 11] = [
    "any", "x86", "x86_gcc2", "source", "x86_64", "ppc", "arm", "m68k", "sparc", "arm64", "riscv64",
];
pub const UNKNOWN_ARCHITECTURE: &str = "unknown";
const APPROVE_LICENCE_LABEL: &str = "licence must be accepted";

/// One byte more than a name may have, so that a longer name is rejected rather than truncated.
const NAME_READ_LIMIT: usize = limits::MAX_NAME_BYTES + 1;
const SUMMARY_READ_LIMIT: usize = 1024;
/// The most remarks that are shown in brackets after one attribute's value.
const MAX_REMARKS: usize = 16;

/// The attributes that state a relation, each with its kind.
pub const RELATION_ATTRIBUTES: [(u8, RelationKind); 6] = [
    (id::PROVIDES, RelationKind::Provides),
    (id::REQUIRES, RelationKind::Requires),
    (id::SUPPLEMENTS, RelationKind::Supplements),
    (id::CONFLICTS, RelationKind::Conflicts),
    (id::FRESHENS, RelationKind::Freshens),
    (id::REPLACES, RelationKind::Replaces),
];

/// The text attributes that a package's details show, each with its label.
const ATTRIBUTE_LABELS: [(u8, &str); 15] = [
    (id::VENDOR, "Vendor"),
    (id::PACKAGER, "Packager"),
    (id::COPYRIGHT, "Copyright"),
    (id::LICENCE, "Licence"),
    (id::URL, "Home page"),
    (id::SOURCE_URL, "Source code"),
    (id::CHECKSUM, "SHA-256"),
    (id::INSTALL_PATH, "Install path"),
    (id::BASE_PACKAGE, "Base package"),
    (id::WRITABLE_FILE, "Writable file"),
    (id::SETTINGS_FILE, "User settings"),
    (id::USER, "User"),
    (id::GROUP, "Group"),
    (id::POST_INSTALL, "Post-install"),
    (id::PRE_UNINSTALL, "Pre-uninstall"),
];

/// Reads the children of `major`, and replaces the contents of `out` with the version in the form
/// `major[.minor[.micro]][~prerelease][-revision]`.
fn read_version<'s>(
    cursor: &mut AttributeCursor<'s>,
    major: &AttributeRef<'s>,
    out: &mut String,
) -> AttributeResult<()> {
    let mut minor = None;
    let mut micro = None;
    let mut prerelease = None;
    let mut revision = 0;
    cursor.for_each_child(major.has_children, |_, child| {
        match child.id {
            id::MINOR => minor = Some(*child),
            id::MICRO => micro = Some(*child),
            id::PRERELEASE => prerelease = Some(*child),
            id::REVISION => revision = child.as_number(),
            _ => {}
        }
        Ok::<_, AttributeError>(false)
    })?;
    out.clear();
    out.push_str(&cursor.string_value(major, NAME_READ_LIMIT));
    for (separator, part) in [('.', minor), ('.', micro), ('~', prerelease)] {
        if let Some(part) = part
            .map(|part| cursor.string_value(&part, NAME_READ_LIMIT))
            .filter(|part| !part.is_empty())
        {
            out.push(separator);
            out.push_str(&part);
        }
    }
    if revision > 0 {
        _ = write!(out, "-{revision}");
    }
    Ok(())
}

/// The attributes that make up a package's [`PackageHeader`]. One value can be reused for every
/// package of an index, which avoids allocating a version string for each.
#[derive(Default)]
pub struct HeaderAttributes<'s> {
    pub name: Cow<'s, str>,
    pub version: String,
    summary: Cow<'s, str>,
    flags: u64,
    architecture: u64,
    /// The number of attributes that the package has, not counting their children.
    pub attribute_count: usize,
}

impl<'s> HeaderAttributes<'s> {
    /// Replaces `self` with the package at the cursor. This reads the package's attributes to their
    /// end, which also validates them.
    pub fn read(&mut self, cursor: &mut AttributeCursor<'s>) -> Result<()> {
        *self = Self { version: std::mem::take(&mut self.version), ..Self::default() };
        self.version.clear();
        cursor.for_each_child(true, |cursor, attribute| {
            self.attribute_count += 1;
            match attribute.id {
                id::NAME => self.name = cursor.string_value(attribute, NAME_READ_LIMIT),
                id::SUMMARY => self.summary = cursor.string_value(attribute, SUMMARY_READ_LIMIT),
                id::FLAGS => self.flags = attribute.as_number(),
                id::ARCHITECTURE => self.architecture = attribute.as_number(),
                id::MAJOR => {
                    return read_version(cursor, attribute, &mut self.version).map(|()| true);
                }
                _ => {}
            }
            Ok(false)
        })?;
        if self.attribute_count > limits::MAX_ATTRIBUTES {
            return Err(limits::too_many("attributes", limits::MAX_ATTRIBUTES).context(&self.name));
        }
        Ok(())
    }

    /// Builds the catalog's header. Fails if the version is empty or unsafe in a file name.
    pub fn to_header(&self, size: Option<u64>) -> Result<PackageHeader<'_>> {
        if self.version.is_empty()
            || self.version.bytes().any(|byte| matches!(byte, b'/' | b'\\' | 0..0x20))
        {
            return Err(Error::invalid(format!("{} has no valid version", self.name))
                .for_package(&self.name));
        }
        let architecture = architecture_name(self.architecture);
        let flags = PackageFlags::default()
            .with_if(
                PackageFlags::NEEDS_LICENCE_APPROVAL,
                self.flags & package_flag::APPROVE_LICENCE != 0,
            )
            .with_if(PackageFlags::PROTECTED, self.flags & package_flag::SYSTEM_PACKAGE != 0)
            .with_if(PackageFlags::ON_REQUEST, architecture == "source");
        let architecture = Some(architecture).filter(|name| !matches!(*name, "any" | "source"));
        Ok(PackageHeader {
            name: &self.name,
            version: &self.version,
            summary: &self.summary,
            tags: "",
            flags,
            architecture,
            size,
        })
    }

    /// Returns the name that the package's file has in a repository and on a volume.
    pub fn canonical_file_name(&self) -> String {
        format!("{}-{}-{}.hpkg", self.name, self.version, architecture_name(self.architecture))
    }
}

fn architecture_name(number: u64) -> &'static str {
    usize::try_from(number)
        .ok()
        .and_then(|index| ARCHITECTURES.get(index))
        .unwrap_or(&UNKNOWN_ARCHITECTURE)
}

/// Calls `visit` for each of the package's relations, such as what it provides and requires.
pub fn for_each_relation(
    mut cursor: AttributeCursor<'_>,
    visit: &mut dyn FnMut(&Relation<'_>),
) -> AttributeResult<()> {
    let mut version = String::new();
    let mut compatible = String::new();
    cursor.for_each_child(true, |cursor, attribute| {
        let Some((_, kind)) = RELATION_ATTRIBUTES.into_iter().find(|(id, _)| *id == attribute.id)
        else {
            return Ok(false);
        };
        // A provide has no operator attribute, since its version is always exact.
        let mut operator = (kind == RelationKind::Provides).then_some(Operator::Equal);
        version.clear();
        compatible.clear();
        cursor.for_each_child(attribute.has_children, |cursor, child| match child.id {
            id::MAJOR => read_version(cursor, child, &mut version).map(|()| true),
            id::COMPATIBLE => read_version(cursor, child, &mut compatible).map(|()| true),
            id::OPERATOR => {
                operator = usize::try_from(child.as_number())
                    .ok()
                    .and_then(|index| Operator::ALL.get(index).copied());
                Ok(false)
            }
            _ => Ok(false),
        })?;
        visit(&Relation {
            kind,
            name: cursor.string_value(attribute, NAME_READ_LIMIT),
            version: match operator {
                Some(operator) if !version.is_empty() => Some((operator, version.as_str().into())),
                _ => None,
            },
            compatible_version: (!compatible.is_empty()).then(|| compatible.as_str().into()),
        });
        Ok(true)
    })
}

/// Calls `visit` for each provided name and licence, and last for the description.
pub fn for_each_searchable_text(
    mut cursor: AttributeCursor<'_>,
    visit: &mut dyn FnMut(SearchField, &str),
) -> AttributeResult<()> {
    let mut description = None;
    cursor.for_each_child(true, |cursor, attribute| {
        match attribute.id {
            id::PROVIDES => {
                visit(SearchField::Provide, &cursor.string_value(attribute, NAME_READ_LIMIT))
            }
            id::LICENCE => {
                visit(SearchField::Licence, &cursor.string_value(attribute, NAME_READ_LIMIT))
            }
            id::DESCRIPTION => description = Some(*attribute),
            _ => {}
        }
        Ok::<_, AttributeError>(false)
    })?;
    if let Some(description) = description {
        visit(
            SearchField::Description,
            &cursor.string_value(&description, limits::MAX_SEARCHED_BYTES),
        );
    }
    Ok(())
}

/// Returns the text of the package's first attribute with this id, cut to the length of a name.
pub fn read_first_text(
    mut cursor: AttributeCursor<'_>,
    attribute_id: u8,
) -> AttributeResult<Option<String>> {
    while let Some(attribute) = cursor.next_attribute()? {
        if attribute.id == attribute_id {
            return Ok(Some(cursor.string_value(&attribute, NAME_READ_LIMIT).into_owned()));
        }
        cursor.skip_children(&attribute)?;
    }
    Ok(None)
}

/// Decodes the attributes that a package's details show, and those that affect its activation.
pub fn read_details(mut cursor: AttributeCursor<'_>) -> AttributeResult<PackageDetails> {
    let mut details = PackageDetails::default();
    // Many attributes can refer to one long shared string, so limit the total text. Once the limit
    // is reached, each further value is cut short.
    let mut bytes_left = limits::MAX_TEXT_BYTES as usize;
    let mut text = |cursor: &AttributeCursor<'_>, attribute: &AttributeRef<'_>| {
        let text = cursor.string_value(attribute, bytes_left.max(NAME_READ_LIMIT / 4)).into_owned();
        bytes_left = bytes_left.saturating_sub(text.len());
        text
    };
    cursor.for_each_child(true, |cursor, attribute| {
        match attribute.id {
            id::DESCRIPTION => details.description = text(cursor, attribute),
            id::ARCHITECTURE => {
                details.add_attribute("Architecture", architecture_name(attribute.as_number()))
            }
            id::FLAGS => {
                let flags = attribute.as_number();
                details.needs_licence_approval = flags & package_flag::APPROVE_LICENCE != 0;
                if details.needs_licence_approval {
                    details.add_attribute("Flags", APPROVE_LICENCE_LABEL);
                }
                if flags & package_flag::SYSTEM_PACKAGE != 0 {
                    details.add_attribute("Flags", "system package");
                }
            }
            other => {
                let Some((_, label)) = ATTRIBUTE_LABELS.into_iter().find(|(id, _)| *id == other)
                else {
                    return Ok(false);
                };
                let mut value = text(cursor, attribute);
                let mut remarks = Vec::new();
                set_typed_field(&mut details, other, &value);
                cursor.for_each_child(attribute.has_children, |cursor, child| {
                    let remark = describe_child_attribute(child, text(cursor, child));
                    if remarks.len() < MAX_REMARKS {
                        remarks.extend(remark);
                    }
                    Ok::<_, AttributeError>(false)
                })?;
                if !remarks.is_empty() {
                    _ = write!(value, " ({})", remarks.join(", "));
                }
                details.add_attribute(label, value);
                return Ok(true);
            }
        }
        Ok::<_, AttributeError>(false)
    })?;
    Ok(details)
}

/// Copies an attribute that affects pawl's behaviour into its own field of `details`.
fn set_typed_field(details: &mut PackageDetails, id: u8, value: &str) {
    if value.is_empty() {
        return;
    }
    let activation = &mut details.activation;
    match id {
        id::LICENCE => details.licences.push(value.into()),
        id::BASE_PACKAGE => activation.base_package = Some(value.into()),
        id::PRE_UNINSTALL => activation.has_pre_uninstall = true,
        id::POST_INSTALL => activation.has_post_install = true,
        _ => {}
    }
    activation.needs_setup |=
        matches!(id, id::POST_INSTALL | id::USER | id::GROUP | id::WRITABLE_FILE);
}

/// Returns the remark to show for a child of a writable file, a settings file or a user. `text` is
/// the child's string value.
fn describe_child_attribute(child: &AttributeRef<'_>, text: String) -> Option<String> {
    Some(match (child.id, child.as_number()) {
        (id::UPDATE_TYPE, update_type::KEEP_OLD) => "kept on update".into(),
        (id::UPDATE_TYPE, update_type::MANUAL) => "updated by hand".into(),
        (id::UPDATE_TYPE, update_type::AUTO_MERGE) => "merged on update".into(),
        (id::IS_WRITABLE_DIRECTORY, 1) => "a folder".into(),
        (id::TEMPLATE, _) => format!("template {text}"),
        (id::REAL_NAME, _) => text,
        (id::HOME, _) => format!("home {text}"),
        (id::SHELL, _) => format!("shell {text}"),
        (id::USER_GROUP, _) => format!("group {text}"),
        _ => return None,
    })
}
