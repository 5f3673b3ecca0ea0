//! Writes a flattened, little-endian BMessage, Haiku's serialised form of a set of named values.
//!
//! An HPKR index describes its repository in such a message. The layout is a header, a hash table
//! of field indices, a fixed-size header for each field, and then each field's name and value.
//! `settings` has the matching reader.

pub const MAGIC: &[u8; 4] = b"HMF1";
const HASH_TABLE_SIZE: usize = 5;
/// Marks an empty bucket, the end of a bucket's chain, or a missing address.
const UNSET: i32 = -1;
const FLAG_VALID: u16 = 1;
const FLAG_FIXED_SIZE: u16 = 2;

/// The value of one field of a message.
pub enum MessageField<'a> {
    Text(&'a str),
    Texts(Vec<&'a str>),
    Byte(u8),
}

/// Returns a field name's bucket. This must match Haiku's hash function, because Haiku finds a
/// field only through the hash table.
fn hash_bucket(name: &str) -> usize {
    let hash = name.bytes().fold(0u32, |hash, byte| (hash << 7) ^ (hash >> 24) ^ u32::from(byte));
    (hash ^ (hash << 12)) as usize % HASH_TABLE_SIZE
}

fn encode_text(text: &str) -> Vec<u8> {
    let length = text.len() as u32 + 1;
    [&length.to_le_bytes(), text.as_bytes(), &[0]].concat()
}

/// Serialises a message that has these named fields, in this order.
pub fn flatten(fields: &[(&str, MessageField<'_>)]) -> Vec<u8> {
    let first_in_bucket = |bucket: usize, from: usize| {
        (from..fields.len())
            .find(|&index| hash_bucket(fields[index].0) == bucket)
            .map_or(UNSET, |index| index as i32)
    };
    let mut headers = Vec::new();
    let mut data = Vec::new();
    for (position, (name, field)) in fields.iter().enumerate() {
        let (flags, type_code, count, value) = match field {
            MessageField::Text(text) => (FLAG_VALID, b"CSTR", 1, encode_text(text)),
            MessageField::Texts(texts) => {
                let items = texts.iter().copied().flat_map(encode_text);
                (FLAG_VALID, b"CSTR", texts.len() as i32, items.collect())
            }
            MessageField::Byte(byte) => (FLAG_VALID | FLAG_FIXED_SIZE, b"UBYT", 1, vec![*byte]),
        };
        headers.extend([flags, name.len() as u16 + 1].into_iter().flat_map(u16::to_le_bytes));
        let next = first_in_bucket(hash_bucket(name), position + 1);
        // The rest of a field's header: type, item count, value size, data offset, next in bucket.
        let rest =
            [i32::from_be_bytes(*type_code), count, value.len() as i32, data.len() as i32, next];
        headers.extend(rest.into_iter().flat_map(i32::to_le_bytes));
        data.extend(name.bytes().chain([0]).chain(value));
    }
    // The header starts with the message's code and flags, and six addresses that are set only
    // while a message is being delivered.
    let mut numbers = vec![0, FLAG_VALID.into(), UNSET, UNSET, UNSET, UNSET, UNSET, UNSET];
    numbers.extend([data.len(), fields.len(), HASH_TABLE_SIZE].map(|size| size as i32));
    numbers.extend((0..HASH_TABLE_SIZE).map(|bucket| first_in_bucket(bucket, 0)));
    MAGIC
        .iter()
        .copied()
        .chain(numbers.into_iter().flat_map(i32::to_le_bytes))
        .chain(headers)
        .chain(data)
        .collect()
}
