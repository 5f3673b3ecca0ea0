//! Attribute trees that are held whole, and the sections that are made of them.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::attributes::{self, AttributeCursor, id};
use crate::base::{Result, limits};

#[derive(Debug, Clone, PartialEq)]
pub enum AttributeValue {
    Number(u64),
    Text(String),
    Inline(Vec<u8>),
    InHeap { offset: u64, size: u64 },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Attribute {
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

pub fn find_all(attributes: &[Attribute], id: u8) -> impl Iterator<Item = &Attribute> {
    attributes.iter().filter(move |attribute| attribute.id == id)
}

/// Empty if there is none.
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

    pub fn as_text(&self) -> &str {
        if let AttributeValue::Text(text) = &self.value { text } else { "" }
    }
}

/// Reads a package's list of attributes to its end.
pub fn read_attributes(cursor: &mut AttributeCursor<'_>) -> Result<Vec<Attribute>> {
    read_attribute_list(cursor, 0, &mut 0)
}

/// `weight` is the memory taken so far. A shared string can be named many times over.
fn read_attribute_list(
    cursor: &mut AttributeCursor<'_>,
    depth: usize,
    weight: &mut usize,
) -> Result<Vec<Attribute>> {
    if depth > limits::MAX_DEPTH {
        return Err(attributes::AttributeError::TooDeep.into());
    }
    let mut list = Vec::new();
    while let Some(found) = cursor.next_attribute()? {
        let attribute = match found.value {
            attributes::ValueRef::Number(value) => number_attribute(found.id, value),
            _ => text_attribute(
                found.id,
                &cursor.string_value(&found, limits::MAX_TEXT_BYTES as usize),
            ),
        };
        *weight += size_of::<Attribute>() + attribute.as_text().len();
        if *weight as u64 > limits::MAX_RECORD_BYTES {
            return Err(limits::too_large("the list of its attributes", limits::MAX_RECORD_BYTES));
        }
        let children = if found.has_children {
            read_attribute_list(cursor, depth + 1, weight)?
        } else {
            Vec::new()
        };
        list.push(attribute.with_children(children));
    }
    Ok(list)
}

/// A package's entry in an index.
pub fn package_attribute(attributes: Vec<Attribute>) -> Attribute {
    text_attribute(id::PACKAGE, first_text(&attributes, id::NAME)).with_children(attributes)
}

pub struct EncodedSection {
    pub bytes: Vec<u8>,
    /// Of the table at its start, with the byte that ends it.
    pub strings_length: u64,
    pub strings_count: u64,
}

fn count_string_uses<'a>(attributes: &'a [Attribute], uses: &mut HashMap<&'a str, usize>) {
    for attribute in attributes {
        *uses.entry(attribute.as_text()).or_default() += 1;
        count_string_uses(&attribute.children, uses);
    }
}

/// A string that is used twice goes into the table, and the commonest get the shortest numbers.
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

fn encode_list(attributes: &[Attribute], shared: &HashMap<&str, u64>, out: &mut Vec<u8>) {
    const TYPE_UINT: u64 = 2;
    const TYPE_STRING: u64 = 3;
    const TYPE_RAW: u64 = 4;
    for Attribute { id, value, children } in attributes {
        let tag = |kind: u64, encoding: u64, out: &mut Vec<u8>| {
            let has_children = u64::from(!children.is_empty());
            write_leb128(
                (encoding << 11) + (has_children << 10) + (kind << 7) + u64::from(*id) + 1,
                out,
            );
        };
        match value {
            AttributeValue::Number(number) => {
                let width = (0..3).find(|width| number >> (8 << width) == 0).unwrap_or(3);
                tag(TYPE_UINT, width, out);
                out.extend(&number.to_be_bytes()[8 - (1 << width)..]);
            }
            AttributeValue::Text(text) => match shared.get(text.as_str()) {
                Some(&position) => {
                    tag(TYPE_STRING, 1, out);
                    write_leb128(position, out);
                }
                None => {
                    tag(TYPE_STRING, 0, out);
                    out.extend(text.bytes().chain([0]));
                }
            },
            AttributeValue::Inline(bytes) => {
                tag(TYPE_RAW, 0, out);
                write_leb128(bytes.len() as u64, out);
                out.extend(bytes);
            }
            AttributeValue::InHeap { offset, size } => {
                tag(TYPE_RAW, 1, out);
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
