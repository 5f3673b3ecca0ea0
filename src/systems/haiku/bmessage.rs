//! Writes a flattened, little-endian BMessage, in which an index describes itself.

const HASH_TABLE_SIZE: usize = 5;
const UNSET: i32 = -1;
const FLAG_VALID: u16 = 1;
const FLAG_FIXED_SIZE: u16 = 2;

pub enum MessageField<'a> {
    Text(&'a str),
    Byte(u8),
}

/// Haiku finds a field only through the bucket that this gives.
fn hash_bucket(name: &str) -> usize {
    let hash = name.bytes().fold(0u32, |hash, byte| (hash << 7) ^ (hash >> 24) ^ u32::from(byte));
    (hash ^ (hash << 12)) as usize % HASH_TABLE_SIZE
}

pub fn flatten(fields: &[(&str, MessageField<'_>)]) -> Vec<u8> {
    let first_in = |wanted: usize, from: usize| {
        (from..fields.len())
            .find(|&at| hash_bucket(fields[at].0) == wanted)
            .map_or(UNSET, |at| at as i32)
    };
    let mut headers = Vec::new();
    let mut data = Vec::new();
    for (position, (name, field)) in fields.iter().enumerate() {
        let (flags, kind, value) = match field {
            MessageField::Text(text) => {
                let length = text.len() as u32 + 1;
                (FLAG_VALID, b"CSTR", [&length.to_le_bytes(), text.as_bytes(), &[0]].concat())
            }
            MessageField::Byte(byte) => (FLAG_VALID | FLAG_FIXED_SIZE, b"UBYT", vec![*byte]),
        };
        headers.extend([flags, name.len() as u16 + 1].into_iter().flat_map(u16::to_le_bytes));
        let count = 1;
        let next = first_in(hash_bucket(name), position + 1);
        let rest = [i32::from_be_bytes(*kind), count, value.len() as i32, data.len() as i32, next];
        headers.extend(rest.into_iter().flat_map(i32::to_le_bytes));
        data.extend(name.bytes().chain([0]).chain(value));
    }
    // Its code, its flags, and six addresses that only a message under way has.
    let mut numbers = vec![0, FLAG_VALID.into(), UNSET, UNSET, UNSET, UNSET, UNSET, UNSET];
    numbers.extend([data.len(), fields.len(), HASH_TABLE_SIZE].map(|size| size as i32));
    numbers.extend((0..HASH_TABLE_SIZE).map(|bucket| first_in(bucket, 0)));
    b"HMF1"
        .iter()
        .copied()
        .chain(numbers.into_iter().flat_map(i32::to_le_bytes))
        .chain(headers)
        .chain(data)
        .collect()
}
