//! Tests of VHD files that are old, damaged or suspended. The files are built here, from the format's
//! specification.

use crate::sandbox::Sandbox;

const BLOCK_SIZE: usize = 128 << 10;
const FIXED: u8 = 2;
const DYNAMIC: u8 = 3;
const SAVED_STATE: usize = 84;

fn with_checksum(mut bytes: Vec<u8>, field: usize) -> Vec<u8> {
    bytes[field..field + 4].fill(0);
    let sum: u32 = bytes.iter().map(|&byte| u32::from(byte)).sum();
    bytes[field..field + 4].copy_from_slice(&(!sum).to_be_bytes());
    bytes
}

fn footer(disk_type: u8, disk_size: usize, is_suspended: bool) -> Vec<u8> {
    let mut footer = vec![0; 512];
    footer[..8].copy_from_slice(b"conectix");
    footer[16..24].copy_from_slice(&512u64.to_be_bytes());
    footer[48..56].copy_from_slice(&(disk_size as u64).to_be_bytes());
    footer[63] = disk_type;
    footer[SAVED_STATE] = is_suspended.into();
    with_checksum(footer, 64)
}

/// Returns a dynamic VHD in which only the first block of `disk` is allocated.
fn dynamic_vhd(disk: &[u8], is_suspended: bool) -> Vec<u8> {
    let footer = footer(DYNAMIC, disk.len(), is_suspended);
    let mut header = vec![0; 1024];
    header[..8].copy_from_slice(b"cxsparse");
    header[16..24].copy_from_slice(&1536u64.to_be_bytes());
    header[28..32].copy_from_slice(&(disk.len().div_ceil(BLOCK_SIZE) as u32).to_be_bytes());
    header[32..36].copy_from_slice(&(BLOCK_SIZE as u32).to_be_bytes());
    let table = [&4u32.to_be_bytes()[..], &[0xff; 508]].concat();
    let bitmap = [0xff; 512];
    [&footer[..], &with_checksum(header, 36), &table, &bitmap, &disk[..BLOCK_SIZE], &footer]
        .concat()
}

/// Returns a sandbox whose package `big` needs new blocks, and the bytes of a disk that has `one`.
fn sandbox_and_disk() -> (Sandbox, Vec<u8>) {
    let sandbox = Sandbox::with_image("4M");
    sandbox.add_package_of_size("ONE", 1, 1);
    sandbox.add_package_of_size("BIG", 1, 200);
    sandbox.run_ok("install one -y");
    let disk = sandbox.read_bytes("a.img");
    assert!(disk[BLOCK_SIZE..].iter().all(|&byte| byte == 0));
    (sandbox, disk)
}

#[test]
fn a_short_footer_or_the_footers_copy_is_enough_to_read_and_write() {
    let (sandbox, disk) = sandbox_and_disk();
    let without_last_byte = |file: Vec<u8>| file[..file.len() - 1].to_vec();
    let mut wrong_checksum = dynamic_vhd(&disk, false);
    *wrong_checksum.last_mut().unwrap() = 1;
    for file in [
        without_last_byte([&disk[..], &footer(FIXED, disk.len(), false)].concat()),
        without_last_byte(dynamic_vhd(&disk, false)),
        wrong_checksum,
    ] {
        sandbox.write("a.img", file);
        sandbox.run_ok("install big -y");
        assert_eq!(sandbox.installed(), ["big", "one"]);
        sandbox.run_ok("verify");
        sandbox.run_ok("check");
    }
}

#[test]
fn a_saved_state_or_a_wrong_header_checksum_makes_a_vhd_read_only() {
    let (sandbox, disk) = sandbox_and_disk();
    let mut wrong_checksum = dynamic_vhd(&disk, false);
    wrong_checksum[512 + 1000] = 1;
    for (file, expected) in [
        ([&disk[..], &footer(FIXED, disk.len(), true)].concat(), "suspended virtual machine"),
        (dynamic_vhd(&disk, true), "suspended virtual machine"),
        (wrong_checksum, "header has the wrong checksum"),
    ] {
        sandbox.write("a.img", file);
        assert_eq!(sandbox.installed(), ["one"]);
        sandbox.assert_refused_on_image("install big -y", expected);
    }
}
