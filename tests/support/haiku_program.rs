//! Builds a minimal Haiku program: an ELF header with resources after it.

/// A resource's type, id, name and data.
pub type Resource<'a> = (&'a [u8; 4], u32, &'a str, &'a [u8]);

const INDEX_SECTION_OFFSET: usize = 0x44;
const INDEX_SECTION_SIZE: usize = 0x600;
const UNUSED_SECTION_SIZE: usize = 0x168;

fn put(bytes: &mut [u8], offset: usize, number: usize) {
    bytes[offset..offset + 4].copy_from_slice(&(number as u32).to_le_bytes());
}

/// Returns a little-endian ELF file of 32 or 64 `bits`, with no code.
pub fn haiku_program(bits: usize, resources: &[Resource<'_>]) -> Vec<u8> {
    // Both headers take 64 bytes here, since resources are aligned to 32 bytes in a 32-bit file.
    let mut elf = vec![0; 64];
    let (class, size_offset, size) = if bits == 64 { (2, 52, 64) } else { (1, 40, 52) };
    elf[..7].copy_from_slice(&[0x7f, b'E', b'L', b'F', class, 1, 1]);
    elf[size_offset] = size;

    let unused_section = INDEX_SECTION_OFFSET + INDEX_SECTION_SIZE;
    let filler = [u32::MAX, 0x3e9, 0].map(u32::to_le_bytes).concat();
    let mut bytes: Vec<_> =
        filler.into_iter().cycle().take(unused_section + UNUSED_SECTION_SIZE).collect();
    let mut table = Vec::new();
    for (index, (type_code, id, name, data)) in resources.iter().enumerate() {
        let offset = bytes.len();
        for (field, value) in [offset, data.len(), 0].into_iter().enumerate() {
            put(&mut bytes, 200 + 12 * index + 4 * field, value);
        }
        bytes.extend(*data);
        table.extend(
            [u32::from_be_bytes(**type_code), *id, index as u32 + 1].map(u32::to_le_bytes).concat(),
        );
        table.extend((name.len() as u16 + 1).to_le_bytes());
        table.extend(name.bytes().chain([0]).chain([0xff; 8]));
    }
    let words =
        table.chunks(4).map(|word| word.iter().fold(0u32, |sum, &byte| sum << 8 | u32::from(byte)));
    let checksum = words.fold(0, u32::wrapping_add);
    table.extend([checksum, 0].map(u32::to_le_bytes).concat());
    let fields = [
        (0, 0x444f_1000),
        (4, resources.len()),
        (8, INDEX_SECTION_OFFSET),
        (12, unused_section),
        (68, INDEX_SECTION_OFFSET),
        (72, INDEX_SECTION_SIZE),
        (80, unused_section),
        (84, UNUSED_SECTION_SIZE),
        (188, bytes.len()),
        (192, table.len()),
    ];
    fields.into_iter().for_each(|(offset, value)| put(&mut bytes, offset, value));
    [elf, bytes, table].concat()
}
