//! Attribute trees that are held whole, and the sections that are made of them.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::attributes::{self, Cursor, id};
use crate::base::{Result, limits};

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Number(u64),
    Text(String),
    Inline(Vec<u8>),
    InHeap { offset: u64, size: u64 },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Attribute {
    pub id: u8,
    pub value: Value,
    pub children: Vec<Attribute>,
}

pub fn text(id: u8, text: &str) -> Attribute {
    Attribute::new(id, Value::Text(text.into()))
}

pub fn number(id: u8, number: u64) -> Attribute {
    Attribute::new(id, Value::Number(number))
}

pub fn all(attributes: &[Attribute], id: u8) -> impl Iterator<Item = &Attribute> {
    attributes.iter().filter(move |attribute| attribute.id == id)
}

/// Empty if there is none.
pub fn text_of(attributes: &[Attribute], id: u8) -> &str {
    all(attributes, id).next().map_or("", Attribute::text)
}

impl Attribute {
    pub fn new(id: u8, value: Value) -> Self {
        Self { id, value, children: Vec::new() }
    }

    pub fn with(self, children: Vec<Self>) -> Self {
        Self { children, ..self }
    }

    pub fn text(&self) -> &str {
        if let Value::Text(text) = &self.value { text } else { "" }
    }
}

/// Reads a package's list of attributes to its end.
pub fn read(cursor: &mut Cursor<'_>) -> Result<Vec<Attribute>> {
    read_list(cursor, 0, &mut 0)
}

/// `weight` is the memory taken so far. A shared string can be named many times over.
fn read_list(cursor: &mut Cursor<'_>, depth: usize, weight: &mut usize) -> Result<Vec<Attribute>> {
    if depth > limits::DEPTH {
        return Err(attributes::Malformed::TooDeep.into());
    }
    let mut list = Vec::new();
    while let Some(found) = cursor.next()? {
        let attribute = match found.value {
            attributes::Value::Number(value) => number(found.id, value),
            _ => text(found.id, &cursor.text(&found, limits::TEXT_BYTES as usize)),
        };
        *weight += size_of::<Attribute>() + attribute.text().len();
        if *weight as u64 > limits::RECORD_BYTES {
            return Err(limits::too_large("the list of its attributes", limits::RECORD_BYTES));
        }
        let children =
            if found.has_children { read_list(cursor, depth + 1, weight)? } else { Vec::new() };
        list.push(attribute.with(children));
    }
    Ok(list)
}

/// A package's entry in an index.
pub fn listed(attributes: Vec<Attribute>) -> Attribute {
    text(id::PACKAGE, text_of(&attributes, id::NAME)).with(attributes)
}

pub struct Encoded {
    pub bytes: Vec<u8>,
    /// Of the table at its start, with the byte that ends it.
    pub strings_length: u64,
    pub strings_count: u64,
}

fn count_uses<'a>(attributes: &'a [Attribute], uses: &mut HashMap<&'a str, usize>) {
    for attribute in attributes {
        *uses.entry(attribute.text()).or_default() += 1;
        count_uses(&attribute.children, uses);
    }
}

/// A string that is used twice goes into the table, and the commonest get the shortest numbers.
pub fn section(attributes: &[Attribute]) -> Encoded {
    let mut uses = HashMap::new();
    count_uses(attributes, &mut uses);
    // An empty string would end the table.
    let mut shared: Vec<_> =
        uses.into_iter().filter(|(text, count)| *count > 1 && !text.is_empty()).collect();
    shared.sort_unstable_by_key(|&(text, count)| (Reverse(count), text));

    let mut bytes: Vec<_> =
        shared.iter().flat_map(|(text, _)| text.bytes().chain([0])).chain([0]).collect();
    let strings_length = bytes.len() as u64;
    let positions = shared.iter().map(|(text, _)| *text).zip(0..).collect();
    encode_list(attributes, &positions, &mut bytes);
    Encoded { bytes, strings_length, strings_count: shared.len() as u64 }
}

fn leb128(mut value: u64, out: &mut Vec<u8>) {
    while value > 0x7f {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

fn encode_list(attributes: &[Attribute], shared: &HashMap<&str, u64>, out: &mut Vec<u8>) {
    const UNSIGNED: u64 = 2;
    const STRING: u64 = 3;
    const RAW: u64 = 4;
    for Attribute { id, value, children } in attributes {
        let tag = |kind: u64, encoding: u64, out: &mut Vec<u8>| {
            let has_children = u64::from(!children.is_empty());
            leb128((encoding << 11) + (has_children << 10) + (kind << 7) + u64::from(*id) + 1, out);
        };
        match value {
            Value::Number(number) => {
                let width = (0..3).find(|width| number >> (8 << width) == 0).unwrap_or(3);
                tag(UNSIGNED, width, out);
                out.extend(&number.to_be_bytes()[8 - (1 << width)..]);
            }
            Value::Text(text) => match shared.get(text.as_str()) {
                Some(&position) => {
                    tag(STRING, 1, out);
                    leb128(position, out);
                }
                None => {
                    tag(STRING, 0, out);
                    out.extend(text.bytes().chain([0]));
                }
            },
            Value::Inline(bytes) => {
                tag(RAW, 0, out);
                leb128(bytes.len() as u64, out);
                out.extend(bytes);
            }
            Value::InHeap { offset, size } => {
                tag(RAW, 1, out);
                leb128(*size, out);
                leb128(*offset, out);
            }
        }
        if !children.is_empty() {
            encode_list(children, shared, out);
        }
    }
    out.push(0);
}
