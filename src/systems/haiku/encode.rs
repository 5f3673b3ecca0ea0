//! Owned attribute trees, and their encoding as a section of an HPKG or HPKR file.
//!
//! Packing, indexing and linting work on a whole tree of [`Attribute`]s. The `attributes` module
//! describes the binary format, and has the reader that loading a source uses.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::attributes::{self, AttributeCursor, id, tag};
use crate::base::{Result, limits};

/// The value of an [`Attribute`].
#[derive(Debug, Clone, PartialEq)]
pub enum AttributeValue {
    Number(u64),
    Text(String),
    /// Raw data that is stored in the section itself.
    Inline(Vec<u8>),
    /// Raw data at this offset in the uncompressed heap.
    InHeap {
        offset: u64,
        size: u64,
    },
}

/// An attribute with all its descendants.
#[derive(Debug, Clone, PartialEq)]
pub struct Attribute {
    /// One of the constants in [`id`], or an id that pawl does not know.
    pub id: u8,
    pub value: AttributeValue,
    pub children: Vec<Attribute>,
}

pub fn text_attribute(id: u8, text: &str) -> Attribute {
    Attribute::new(id, AttributeValue::Text(text.into()))
}

pub fn number_attribute(id: u8, number: u64) -> Attribute {
    Attribute::new(id, AttributeValue::Number(number))
}

/// Returns the attributes in the list that have this id. Their children are not searched.
pub fn find_all(attributes: &[Attribute], id: u8) -> impl Iterator<Item = &Attribute> {
    attributes.iter().filter(move |attribute| attribute.id == id)
}

/// Returns the text of the first attribute with this id, or an empty string if there is none.
pub fn first_text(attributes: &[Attribute], id: u8) -> &str {
    find_all(attributes, id).next().map_or("", Attribute::as_text)
}

impl Attribute {
    pub fn new(id: u8, value: AttributeValue) -> Self {
        Self { id, value, children: Vec::new() }
    }

    pub fn with_children(self, children: Vec<Self>) -> Self {
        Self { children, ..self }
    }

    /// Returns the attribute's text, or an empty string if its value is not text.
    pub fn as_text(&self) -> &str {
        if let AttributeValue::Text(text) = &self.value { text } else { "" }
    }
}

/// Reads a list of metadata attributes to its end. Every value that is not a number is read as
/// text.
pub fn read_attributes(cursor: &mut AttributeCursor<'_>) -> Result<Vec<Attribute>> {
    read_attribute_list(cursor, 0, &mut 0)
}

/// Reads one list and its descendants. `memory_used` counts the bytes allocated so far, and is
/// limited because a small section can refer to one long shared string many times.
fn read_attribute_list(
    cursor: &mut AttributeCursor<'_>,
    depth: usize,
    memory_used: &mut usize,
) -> Result<Vec<Attribute>> {
    if depth > limits::MAX_DEPTH {
        return Err(attributes::AttributeError::TooDeep.into());
    }
    let mut list = Vec::new();
    while let Some(parsed) = cursor.next_attribute()? {
        let attribute = match parsed.value {
            attributes::ValueRef::Number(value) => number_attribute(parsed.id, value),
            _ => text_attribute(
                parsed.id,
                &cursor.string_value(&parsed, limits::MAX_TEXT_BYTES as usize),
            ),
        };
        *memory_used += size_of::<Attribute>() + attribute.as_text().len();
        if *memory_used as u64 > limits::MAX_RECORD_BYTES {
            return Err(limits::too_large("the list of its attributes", limits::MAX_RECORD_BYTES));
        }
        let children = if parsed.has_children {
            read_attribute_list(cursor, depth + 1, memory_used)?
        } else {
            Vec::new()
        };
        list.push(attribute.with_children(children));
    }
    Ok(list)
}

/// Wraps a package's attributes in the attribute that represents the package in an index.
pub fn package_attribute(attributes: Vec<Attribute>) -> Attribute {
    text_attribute(id::PACKAGE, first_text(&attributes, id::NAME)).with_children(attributes)
}

/// The bytes of a section, and the numbers that the file's header gives for its string table.
pub struct EncodedSection {
    pub bytes: Vec<u8>,
    /// The size in bytes of the string table that starts `bytes`, including its final NUL.
    pub strings_length: u64,
    pub strings_count: u64,
}

fn count_string_uses<'a>(attributes: &'a [Attribute], uses: &mut HashMap<&'a str, usize>) {
    for attribute in attributes {
        *uses.entry(attribute.as_text()).or_default() += 1;
        count_string_uses(&attribute.children, uses);
    }
}

/// Encodes a list of attributes as a section. Strings that are used more than once go in the string
/// table, the most frequent first so that their indices are the shortest.
pub fn encode_section(attributes: &[Attribute]) -> EncodedSection {
    let mut uses = HashMap::new();
    count_string_uses(attributes, &mut uses);
    // An empty string would end the table.
    let mut shared: Vec<_> =
        uses.into_iter().filter(|(text, count)| *count > 1 && !text.is_empty()).collect();
    shared.sort_unstable_by_key(|&(text, count)| (Reverse(count), text));

    let mut bytes: Vec<_> =
        shared.iter().flat_map(|(text, _)| text.bytes().chain([0])).chain([0]).collect();
    let strings_length = bytes.len() as u64;
    let positions = shared.iter().map(|(text, _)| *text).zip(0..).collect();
    encode_list(attributes, &positions, &mut bytes);
    EncodedSection { bytes, strings_length, strings_count: shared.len() as u64 }
}

fn write_leb128(mut value: u64, out: &mut Vec<u8>) {
    while value > 0x7f {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Appends a list of attributes and its end marker. `shared` maps a string to its table index.
fn encode_list(attributes: &[Attribute], shared: &HashMap<&str, u64>, out: &mut Vec<u8>) {
    for Attribute { id, value, children } in attributes {
        let write_tag = |value_type: u64, encoding: u64, out: &mut Vec<u8>| {
            let has_children = if children.is_empty() { 0 } else { tag::HAS_CHILDREN };
            let bits = (encoding << tag::ENCODING_SHIFT)
                + has_children
                + (value_type << tag::TYPE_SHIFT)
                + u64::from(*id);
            write_leb128(bits + 1, out);
        };
        match value {
            AttributeValue::Number(number) => {
                // Use the narrowest of 1, 2, 4 and 8 bytes that holds the number.
                let encoding = (0..tag::ENCODING_64_BIT)
                    .find(|encoding| number >> (8 << encoding) == 0)
                    .unwrap_or(tag::ENCODING_64_BIT);
                write_tag(tag::TYPE_UINT, encoding, out);
                out.extend(&number.to_be_bytes()[8 - (1 << encoding)..]);
            }
            AttributeValue::Text(text) => match shared.get(text.as_str()) {
                Some(&position) => {
                    write_tag(tag::TYPE_STRING, tag::ENCODING_STRING_TABLE, out);
                    write_leb128(position, out);
                }
                None => {
                    write_tag(tag::TYPE_STRING, tag::ENCODING_INLINE, out);
                    out.extend(text.bytes().chain([0]));
                }
            },
            AttributeValue::Inline(bytes) => {
                write_tag(tag::TYPE_RAW, tag::ENCODING_INLINE, out);
                write_leb128(bytes.len() as u64, out);
                out.extend(bytes);
            }
            AttributeValue::InHeap { offset, size } => {
                write_tag(tag::TYPE_RAW, tag::ENCODING_HEAP, out);
                write_leb128(*size, out);
                write_leb128(*offset, out);
            }
        }
        if !children.is_empty() {
            encode_list(children, shared, out);
        }
    }
    out.push(0);
}
