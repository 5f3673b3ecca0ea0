//! A package's attributes: the list's columns at once, and the rest when asked for.

use std::borrow::Cow;
use std::fmt::Write;

use super::attributes::{AttributeCursor, AttributeError, AttributeRef, AttributeResult, id};
use crate::base::{Error, Result, limits};
use crate::catalog::{
    Operator, PackageDetails, PackageFlags, PackageHeader, Relation, RelationKind, SearchField,
};

pub const ARCHITECTURES: [&str; 11] = [
    "any", "x86", "x86_gcc2", "source", "x86_64", "ppc", "arm", "m68k", "sparc", "arm64", "riscv64",
];
pub const UNKNOWN_ARCHITECTURE: &str = "unknown";
const APPROVE_LICENCE_LABEL: &str = "licence must be accepted";

/// One more than a name may have, so that a longer one is seen to be too long.
const NAME_READ_LIMIT: usize = limits::MAX_NAME_BYTES + 1;

pub const RELATION_ATTRIBUTES: [(u8, RelationKind); 6] = [
    (id::PROVIDES, RelationKind::Provides),
    (id::REQUIRES, RelationKind::Requires),
    (id::SUPPLEMENTS, RelationKind::Supplements),
    (id::CONFLICTS, RelationKind::Conflicts),
    (id::FRESHENS, RelationKind::Freshens),
    (id::REPLACES, RelationKind::Replaces),
];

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

/// Writes a version to `out`, which it clears first.
fn read_version<'s>(
    cursor: &mut AttributeCursor<'s>,
    major: &AttributeRef<'s>,
    out: &mut String,
) -> AttributeResult<()> {
    let mut parts = [None; 3];
    let mut revision = 0;
    cursor.for_each_child(major.has_children, |_, child| {
        match child.id {
            id::MINOR => parts[0] = Some(*child),
            id::MICRO => parts[1] = Some(*child),
            id::PRERELEASE => parts[2] = Some(*child),
            id::REVISION => revision = child.as_number(),
            _ => {}
        }
        Ok::<_, AttributeError>(false)
    })?;
    out.clear();
    out.push_str(&cursor.string_value(major, NAME_READ_LIMIT));
    for (separator, part) in ['.', '.', '~'].into_iter().zip(parts) {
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

/// The columns of one package. One value serves a whole index, to spare allocations.
#[derive(Default)]
pub struct HeaderAttributes<'s> {
    pub name: Cow<'s, str>,
    pub version: String,
    summary: Cow<'s, str>,
    flags: u64,
    architecture: u64,
    /// How many attributes the package has at its top level.
    pub attribute_count: usize,
}

impl<'s> HeaderAttributes<'s> {
    /// Reads one package's list of attributes to its end, which also validates it.
    pub fn read(&mut self, cursor: &mut AttributeCursor<'s>) -> Result<()> {
        *self = Self { version: std::mem::take(&mut self.version), ..Self::default() };
        self.version.clear();
        cursor.for_each_child(true, |cursor, attribute| {
            self.attribute_count += 1;
            match attribute.id {
                id::NAME => self.name = cursor.string_value(attribute, NAME_READ_LIMIT),
                id::SUMMARY => self.summary = cursor.string_value(attribute, 1024),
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

    pub fn to_header(&self, size: Option<u64>) -> Result<PackageHeader<'_>> {
        if self.version.is_empty()
            || self.version.bytes().any(|byte| matches!(byte, b'/' | b'\\' | 0..0x20))
        {
            return Err(Error::invalid(format!("{} has no valid version", self.name))
                .for_package(&self.name));
        }
        let architecture = architecture_name(self.architecture);
        let flags = PackageFlags::default()
            .with_if(PackageFlags::NEEDS_LICENCE_APPROVAL, self.flags & 1 != 0)
            .with_if(PackageFlags::PROTECTED, self.flags & 2 != 0)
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

    pub fn canonical_file_name(&self) -> String {
        format!("{}-{}-{}.hpkg", self.name, self.version, architecture_name(self.architecture))
    }
}

fn architecture_name(number: u64) -> &'static str {
    usize::try_from(number)
        .ok()
        .and_then(|at| ARCHITECTURES.get(at))
        .unwrap_or(&UNKNOWN_ARCHITECTURE)
}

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
        let mut operator = (kind == RelationKind::Provides).then_some(Operator::Equal);
        version.clear();
        compatible.clear();
        cursor.for_each_child(attribute.has_children, |cursor, child| match child.id {
            id::MAJOR => read_version(cursor, child, &mut version).map(|()| true),
            id::COMPATIBLE => read_version(cursor, child, &mut compatible).map(|()| true),
            id::OPERATOR => {
                operator = usize::try_from(child.as_number())
                    .ok()
                    .and_then(|at| Operator::ALL.get(at).copied());
                Ok(false)
            }
            _ => Ok(false),
        })?;
        visit(&Relation {
            kind,
            name: cursor.string_value(attribute, NAME_READ_LIMIT),
            version: operator
                .filter(|_| !version.is_empty())
                .map(|operator| (operator, version.as_str().into())),
            compatible_version: (!compatible.is_empty()).then(|| compatible.as_str().into()),
        });
        Ok(true)
    })
}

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

/// The text of the package's first attribute with this id.
pub fn read_first_text(
    mut cursor: AttributeCursor<'_>,
    wanted: u8,
) -> AttributeResult<Option<String>> {
    while let Some(attribute) = cursor.next_attribute()? {
        if attribute.id == wanted {
            return Ok(Some(cursor.string_value(&attribute, NAME_READ_LIMIT).into_owned()));
        }
        cursor.skip_children(&attribute)?;
    }
    Ok(None)
}

pub fn read_details(mut cursor: AttributeCursor<'_>) -> AttributeResult<PackageDetails> {
    let mut details = PackageDetails::default();
    // A shared string can be named many times over, so the total is bounded.
    let mut left = limits::MAX_TEXT_BYTES as usize;
    let mut text = |cursor: &AttributeCursor<'_>, attribute: &AttributeRef<'_>| {
        let text = cursor.string_value(attribute, left.max(NAME_READ_LIMIT / 4)).into_owned();
        left = left.saturating_sub(text.len());
        text
    };
    cursor.for_each_child(true, |cursor, attribute| {
        match attribute.id {
            id::DESCRIPTION => details.description = text(cursor, attribute),
            id::ARCHITECTURE => {
                details.add_attribute("Architecture", architecture_name(attribute.as_number()))
            }
            id::FLAGS => {
                details.needs_licence_approval = attribute.as_number() & 1 != 0;
                let set = [(1, APPROVE_LICENCE_LABEL), (2, "system package")]
                    .into_iter()
                    .filter(|(bit, _)| attribute.as_number() & bit != 0);
                set.for_each(|(_, words)| details.add_attribute("Flags", words));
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
                    remarks.extend(
                        describe_child_attribute(child, text(cursor, child))
                            .filter(|_| remarks.len() < 16),
                    );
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

/// Copies an attribute that pawl acts on into its own field.
fn set_typed_field(details: &mut PackageDetails, id: u8, value: &str) {
    if value.is_empty() {
        return;
    }
    let set_up = &mut details.activation;
    match id {
        id::LICENCE => details.licences.push(value.into()),
        id::BASE_PACKAGE => set_up.base_package = Some(value.into()),
        id::PRE_UNINSTALL => set_up.has_pre_uninstall = true,
        id::POST_INSTALL => set_up.has_post_install = true,
        _ => {}
    }
    set_up.needs_setup |= matches!(id, id::POST_INSTALL | id::USER | id::GROUP | id::WRITABLE_FILE);
}

/// The words for a child of a writable file, a settings file or a user.
fn describe_child_attribute(child: &AttributeRef<'_>, text: String) -> Option<String> {
    Some(match (child.id, child.as_number()) {
        (id::UPDATE_TYPE, 0) => "kept on update".into(),
        (id::UPDATE_TYPE, 1) => "updated by hand".into(),
        (id::UPDATE_TYPE, 2) => "merged on update".into(),
        (id::IS_WRITABLE_DIRECTORY, 1) => "a folder".into(),
        (id::TEMPLATE, _) => format!("template {text}"),
        (id::REAL_NAME, _) => text,
        (id::HOME, _) => format!("home {text}"),
        (id::SHELL, _) => format!("shell {text}"),
        (id::USER_GROUP, _) => format!("group {text}"),
        _ => return None,
    })
}
