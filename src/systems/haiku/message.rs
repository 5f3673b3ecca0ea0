//! Writes a flattened, little-endian BMessage, in which an index describes itself.

const BUCKETS: usize = 5;
const NONE: i32 = -1;
const VALID: u16 = 1;
const FIXED_SIZE: u16 = 2;

pub enum Field<'a> {
    Text(&'a str),
    Byte(u8),
}

/// Haiku finds a field only through the bucket that this gives.
fn bucket(name: &str) -> usize {
    let hash = name.bytes().fold(0u32, |hash, byte| (hash << 7) ^ (hash >> 24) ^ u32::from(byte));
    (hash ^ (hash << 12)) as usize % BUCKETS
}

pub fn flatten(fields: &[(&str, Field<'_>)]) -> Vec<u8> {
    let first_in = |wanted: usize, from: usize| {
        (from..fields.len()).find(|&at| bucket(fields[at].0) == wanted).map_or(NONE, |at| at as i32)
    };
    let mut headers = Vec::new();
    let mut data = Vec::new();
    for (position, (name, field)) in fields.iter().enumerate() {
        let (flags, kind, value) = match field {
            Field::Text(text) => {
                let length = text.len() as u32 + 1;
                (VALID, b"CSTR", [&length.to_le_bytes(), text.as_bytes(), &[0]].concat())
            }
            Field::Byte(byte) => (VALID | FIXED_SIZE, b"UBYT", vec![*byte]),
        };
        headers.extend([flags, name.len() as u16 + 1].into_iter().flat_map(u16::to_le_bytes));
        let count = 1;
        let next = first_in(bucket(name), position + 1);
        let rest = [i32::from_be_bytes(*kind), count, value.len() as i32, data.len() as i32, next];
        headers.extend(rest.into_iter().flat_map(i32::to_le_bytes));
        data.extend(name.bytes().chain([0]).chain(value));
    }
    // Its code, its flags, and six addresses that only a message under way has.
    let mut numbers = vec![0, VALID.into(), NONE, NONE, NONE, NONE, NONE, NONE];
    numbers.extend([data.len(), fields.len(), BUCKETS].map(|size| size as i32));
    numbers.extend((0..BUCKETS).map(|bucket| first_in(bucket, 0)));
    b"HMF1"
        .iter()
        .copied()
        .chain(numbers.into_iter().flat_map(i32::to_le_bytes))
        .chain(headers)
        .chain(data)
        .collect()
}
