//! A package's attributes: the list's columns at once, and the rest when asked for.

use std::borrow::Cow;
use std::fmt::Write;

use super::attributes::{Attribute, Cursor, Malformed, Parsed, id};
use crate::base::{Error, Result, limits};
use crate::catalog::{Details, Flags, Header, Operator, Relation, RelationKind, Said};

pub const ARCHITECTURES: [&str; 11] = [
    "any", "x86", "x86_gcc2", "source", "x86_64", "ppc", "arm", "m68k", "sparc", "arm64", "riscv64",
];
pub const UNKNOWN: &str = "unknown";
const APPROVAL: &str = "licence must be accepted";

/// One more than a name may have, so that a longer one is seen to be too long.
const WORD: usize = limits::NAME_BYTES + 1;

pub const RELATIONS: [(u8, RelationKind); 6] = [
    (id::PROVIDES, RelationKind::Provides),
    (id::REQUIRES, RelationKind::Requires),
    (id::SUPPLEMENTS, RelationKind::Supplements),
    (id::CONFLICTS, RelationKind::Conflicts),
    (id::FRESHENS, RelationKind::Freshens),
    (id::REPLACES, RelationKind::Replaces),
];

const LABELS: [(u8, &str); 15] = [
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
    cursor: &mut Cursor<'s>,
    major: &Attribute<'s>,
    out: &mut String,
) -> Parsed<()> {
    let mut parts = [None; 3];
    let mut revision = 0;
    cursor.each_child(major.has_children, |_, child| {
        match child.id {
            id::MINOR => parts[0] = Some(*child),
            id::MICRO => parts[1] = Some(*child),
            id::PRERELEASE => parts[2] = Some(*child),
            id::REVISION => revision = child.number(),
            _ => {}
        }
        Ok::<_, Malformed>(false)
    })?;
    out.clear();
    out.push_str(&cursor.text(major, WORD));
    for (separator, part) in ['.', '.', '~'].into_iter().zip(parts) {
        if let Some(part) =
            part.map(|part| cursor.text(&part, WORD)).filter(|part| !part.is_empty())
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
pub struct Columns<'s> {
    pub name: Cow<'s, str>,
    pub version: String,
    summary: Cow<'s, str>,
    flags: u64,
    architecture: u64,
    /// How many attributes the package has at its top level.
    pub attributes: usize,
}

impl<'s> Columns<'s> {
    /// Reads one package's list of attributes to its end, which also validates it.
    pub fn read(&mut self, cursor: &mut Cursor<'s>) -> Result<()> {
        *self = Self { version: std::mem::take(&mut self.version), ..Self::default() };
        self.version.clear();
        cursor.each_child(true, |cursor, attribute| {
            self.attributes += 1;
            match attribute.id {
                id::NAME => self.name = cursor.text(attribute, WORD),
                id::SUMMARY => self.summary = cursor.text(attribute, 1024),
                id::FLAGS => self.flags = attribute.number(),
                id::ARCHITECTURE => self.architecture = attribute.number(),
                id::MAJOR => {
                    return read_version(cursor, attribute, &mut self.version).map(|()| true);
                }
                _ => {}
            }
            Ok(false)
        })?;
        if self.attributes > limits::ATTRIBUTES {
            return Err(limits::too_many("attributes", limits::ATTRIBUTES).within(&self.name));
        }
        Ok(())
    }

    pub fn header(&self, size: Option<u64>) -> Result<Header<'_>> {
        if self.version.is_empty()
            || self.version.bytes().any(|byte| matches!(byte, b'/' | b'\\' | 0..0x20))
        {
            return Err(
                Error::invalid(format!("{} has no valid version", self.name)).of(&self.name)
            );
        }
        let architecture = architecture_name(self.architecture);
        let flags = Flags::default()
            .with(Flags::NEEDS_APPROVAL, self.flags & 1 != 0)
            .with(Flags::PROTECTED, self.flags & 2 != 0)
            .with(Flags::ON_REQUEST, architecture == "source");
        let architecture = Some(architecture).filter(|name| !matches!(*name, "any" | "source"));
        Ok(Header {
            name: &self.name,
            version: &self.version,
            summary: &self.summary,
            tags: "",
            flags,
            architecture,
            size,
        })
    }

    pub fn file_name(&self) -> String {
        format!("{}-{}-{}.hpkg", self.name, self.version, architecture_name(self.architecture))
    }
}

fn architecture_name(number: u64) -> &'static str {
    usize::try_from(number).ok().and_then(|at| ARCHITECTURES.get(at)).unwrap_or(&UNKNOWN)
}

pub fn relations(mut cursor: Cursor<'_>, visit: &mut dyn FnMut(&Relation<'_>)) -> Parsed<()> {
    let mut version = String::new();
    let mut compatible = String::new();
    cursor.each_child(true, |cursor, attribute| {
        let Some((_, kind)) = RELATIONS.into_iter().find(|(id, _)| *id == attribute.id) else {
            return Ok(false);
        };
        let mut operator = (kind == RelationKind::Provides).then_some(Operator::Equal);
        version.clear();
        compatible.clear();
        cursor.each_child(attribute.has_children, |cursor, child| match child.id {
            id::MAJOR => read_version(cursor, child, &mut version).map(|()| true),
            id::COMPATIBLE => read_version(cursor, child, &mut compatible).map(|()| true),
            id::OPERATOR => {
                operator = usize::try_from(child.number())
                    .ok()
                    .and_then(|at| Operator::ALL.get(at).copied());
                Ok(false)
            }
            _ => Ok(false),
        })?;
        visit(&Relation {
            kind,
            name: cursor.text(attribute, WORD),
            version: operator
                .filter(|_| !version.is_empty())
                .map(|operator| (operator, version.as_str().into())),
            compatible: (!compatible.is_empty()).then(|| compatible.as_str().into()),
        });
        Ok(true)
    })
}

pub fn each_said(mut cursor: Cursor<'_>, visit: &mut dyn FnMut(Said, &str)) -> Parsed<()> {
    let mut description = None;
    cursor.each_child(true, |cursor, attribute| {
        match attribute.id {
            id::PROVIDES => visit(Said::Provide, &cursor.text(attribute, WORD)),
            id::LICENCE => visit(Said::Licence, &cursor.text(attribute, WORD)),
            id::DESCRIPTION => description = Some(*attribute),
            _ => {}
        }
        Ok::<_, Malformed>(false)
    })?;
    if let Some(description) = description {
        visit(Said::Description, &cursor.text(&description, limits::SEARCHED_BYTES));
    }
    Ok(())
}

/// The text of the package's first attribute with this id.
pub fn first_text(mut cursor: Cursor<'_>, wanted: u8) -> Parsed<Option<String>> {
    while let Some(attribute) = cursor.next()? {
        if attribute.id == wanted {
            return Ok(Some(cursor.text(&attribute, WORD).into_owned()));
        }
        cursor.skip_children(&attribute)?;
    }
    Ok(None)
}

pub fn details(mut cursor: Cursor<'_>) -> Parsed<Details> {
    let mut details = Details::default();
    // A shared string can be named many times over, so the total is bounded.
    let mut left = limits::TEXT_BYTES as usize;
    let mut text = |cursor: &Cursor<'_>, attribute: &Attribute<'_>| {
        let text = cursor.text(attribute, left.max(WORD / 4)).into_owned();
        left = left.saturating_sub(text.len());
        text
    };
    cursor.each_child(true, |cursor, attribute| {
        match attribute.id {
            id::DESCRIPTION => details.description = text(cursor, attribute),
            id::ARCHITECTURE => details.add("Architecture", architecture_name(attribute.number())),
            id::FLAGS => {
                details.needs_approval = attribute.number() & 1 != 0;
                let set = [(1, APPROVAL), (2, "system package")]
                    .into_iter()
                    .filter(|(bit, _)| attribute.number() & bit != 0);
                set.for_each(|(_, words)| details.add("Flags", words));
            }
            other => {
                let Some((_, label)) = LABELS.into_iter().find(|(id, _)| *id == other) else {
                    return Ok(false);
                };
                let mut value = text(cursor, attribute);
                let mut remarks = Vec::new();
                note_typed_field(&mut details, other, &value);
                cursor.each_child(attribute.has_children, |cursor, child| {
                    remarks
                        .extend(remark(child, text(cursor, child)).filter(|_| remarks.len() < 16));
                    Ok::<_, Malformed>(false)
                })?;
                if !remarks.is_empty() {
                    _ = write!(value, " ({})", remarks.join(", "));
                }
                details.add(label, value);
                return Ok(true);
            }
        }
        Ok::<_, Malformed>(false)
    })?;
    Ok(details)
}

/// Copies an attribute that pawl acts on into its own field.
fn note_typed_field(details: &mut Details, id: u8, value: &str) {
    if value.is_empty() {
        return;
    }
    let set_up = &mut details.set_up;
    match id {
        id::LICENCE => details.licences.push(value.into()),
        id::BASE_PACKAGE => set_up.base_package = Some(value.into()),
        id::PRE_UNINSTALL => set_up.has_pre_uninstall = true,
        id::POST_INSTALL => set_up.has_post_install = true,
        _ => {}
    }
    set_up.is_needed |= matches!(id, id::POST_INSTALL | id::USER | id::GROUP | id::WRITABLE_FILE);
}

/// The words for a child of a writable file, a settings file or a user.
fn remark(child: &Attribute<'_>, text: String) -> Option<String> {
    Some(match (child.id, child.number()) {
        (id::UPDATE_TYPE, 0) => "kept on update".into(),
        (id::UPDATE_TYPE, 1) => "updated by hand".into(),
        (id::UPDATE_TYPE, 2) => "merged on update".into(),
        (id::IS_FOLDER, 1) => "a folder".into(),
        (id::TEMPLATE, _) => format!("template {text}"),
        (id::REAL_NAME, _) => text,
        (id::HOME, _) => format!("home {text}"),
        (id::SHELL, _) => format!("shell {text}"),
        (id::USER_GROUP, _) => format!("group {text}"),
        _ => return None,
    })
}
