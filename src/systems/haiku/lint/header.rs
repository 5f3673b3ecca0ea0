//! Checks the header of a package or an index.

use crate::base::Result;
use crate::systems::haiku::header::{self, SectionFields};
use crate::systems::haiku::heap::CHUNK_SIZE;
use crate::systems::publishing::LintLocation;

/// Checks the header fields that Haiku's readers insist on and pawl's reader tolerates.
/// `header_size` and `file_size` are the correct values.
pub fn check_header(
    header: &[u8],
    header_size: u64,
    file_size: u64,
    sections: &[SectionFields],
    report: &mut LintLocation<'_>,
) -> Result<()> {
    let fields = [
        ("its own size", header::HEADER_SIZE.read(header)?, header_size),
        ("the file's size", header::FILE_SIZE.read(header)?, file_size),
        ("the size of a chunk", header::HEAP_CHUNK_SIZE.read(header)?, CHUNK_SIZE as u64),
        (
            "the heap's size",
            header::HEAP_COMPRESSED_SIZE.read(header)?,
            file_size.saturating_sub(header_size),
        ),
    ];
    for (what, stated, actual) in fields.into_iter().filter(|(_, stated, actual)| stated != actual)
    {
        report.error(
            "header",
            format!("its header gives {what} as {stated} instead of {actual}"),
            "create the file again",
        );
    }
    for section in sections {
        // An empty string table is at most its final NUL.
        let is_empty = section.strings_length.read(header)? <= 1;
        if is_empty != (section.strings_count.read(header)? == 0) {
            report.error(
                "header",
                "the length of a string table in its header does not match the number of strings",
                "create the file again",
            );
        }
    }
    Ok(())
}
