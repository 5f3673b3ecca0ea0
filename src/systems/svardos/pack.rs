//! Packs a draft into an `.svp`, as `zip -9rkDX` would.

use std::io::{self, BufWriter, Write};
use std::mem::ManuallyDrop;

use jiff::tz::TimeZone;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::lsm::Lsm;
use super::submission::is_allowed_file_name;
use crate::base::{Error, IoContext, Monitor, Result, platform};
use crate::disk::TargetPath;
use crate::systems::publishing::{
    Draft, PackOptions, PublishOutput, copy_checking_size, modified_unix_seconds,
};

const DOS_ARCHIVE_BIT: u32 = 0x20;

/// Returns each LSM file in the draft's `APPINFO`, with the name of the package that it describes.
pub fn lsm_files(draft: &Draft) -> Vec<(&TargetPath, String)> {
    let package_name = |path: &TargetPath| {
        let lower = path.as_str().to_lowercase();
        Some(lower.strip_prefix("appinfo/")?.strip_suffix(".lsm")?.to_owned())
    };
    draft.files().filter_map(|(path, ..)| Some((path, package_name(path)?))).collect()
}

/// Returns `NAME-VERSION.svp`, with `_` for each space or character that the server does not allow.
pub fn versioned_file_name(name: &str, version: &str) -> String {
    let is_disallowed = |character: char| {
        character == ' ' || !is_allowed_file_name(character.encode_utf8(&mut [0; 4]))
    };
    format!("{name}-{}.svp", version.replace(is_disallowed, "_"))
}

/// Converts Unix seconds to a ZIP time, which is a local time and cannot be earlier than 1980.
fn dos_time(seconds: u64, zone: &TimeZone) -> zip::DateTime {
    let time =
        jiff::Timestamp::from_second(seconds.try_into().unwrap_or_default()).unwrap_or_default();
    let time = zone.to_datetime(time);
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()]
            .map(|part| part as u8);
    zip::DateTime::from_date_and_time(time.year() as u16, month, day, hour, minute, second)
        .unwrap_or_default()
}

/// Packs a draft, with its LSM first and its other files sorted by name.
pub fn pack(draft: &Draft, options: &PackOptions, monitor: &Monitor) -> Result<PublishOutput> {
    let (lsm, name) =
        lsm_files(draft).pop().ok_or_else(|| Error::invalid("there is no LSM file in APPINFO"))?;
    let path = options.output_path(&versioned_file_name(
        &name,
        Lsm::parse(&draft.read_metadata_file(lsm)?).version(),
    ));
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    if !stem.split('-').next().is_some_and(|prefix| prefix.eq_ignore_ascii_case(&name)) {
        let message = format!(
            "PKG takes the package name from the file name, so it would not find {name}.lsm in {}",
            path.display()
        );
        return Err(Error::usage(message).hint(format!("name it {name}.svp")));
    }
    // A fixed timestamp asks for reproducible output, so the machine's time zone must not matter.
    let zone = if options.max_timestamp.is_some() { TimeZone::UTC } else { platform::time_zone() };
    let mut files: Vec<_> = draft.files().collect();
    files.sort_by_cached_key(|(path, ..)| (*path != lsm, path.as_str().to_ascii_uppercase()));

    monitor.start_phase("Packing", draft.total_size());
    let scratch = &options.scratch_dir;
    PublishOutput::streamed_file(&path, scratch, |out| {
        // If the writer were dropped after a failure, it would try to finish and print
        // its own error.
        let mut zip = ManuallyDrop::new(ZipWriter::new(BufWriter::new(out)));
        for (file, content, attributes) in files {
            let is_empty = content.size() == 0;
            let entry_options = SimpleFileOptions::DEFAULT
                .system(zip::System::Dos)
                .external_attributes(DOS_ARCHIVE_BIT)
                .compression_method(if is_empty {
                    CompressionMethod::Stored
                } else {
                    CompressionMethod::Deflated
                })
                .compression_level((!is_empty).then_some(9))
                .last_modified_time(dos_time(
                    options.clamp_timestamp(modified_unix_seconds(attributes)),
                    &zone,
                ));
            zip.start_file(file.as_str().to_ascii_uppercase(), entry_options)
                .map_err(io::Error::from)
                .cannot("write in", scratch)?;
            copy_checking_size(content, &mut *zip, monitor)
                .map_err(|error| draft.annotate_copy_error(error, file, scratch))?;
        }
        ManuallyDrop::into_inner(zip)
            .finish()
            .map_err(io::Error::from)
            .and_then(|mut out| out.flush())
            .cannot("write in", scratch)
    })
}
