//! Reads and writes extended attributes on Linux.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;

use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fsetxattr};
use rustix::io::Errno;

use crate::disk::interface::ExtendedAttribute;

/// SELinux labels every file according to its path, so pawl does not preserve this attribute.
const SELINUX_LABEL: &[u8] = b"security.selinux";
/// The kernel's limit for a value, and for the list of names.
const MAX_BYTES: usize = 64 << 10;

/// Returns a file's extended attributes, except for its SELinux label.
pub fn list(file: &File) -> io::Result<Vec<ExtendedAttribute>> {
    // Most files have no attributes. A one-byte buffer detects that without a large allocation.
    if matches!(flistxattr(file, &mut [0u8; 1][..]), Ok(0) | Err(Errno::NOTSUP)) {
        return Ok(Vec::new());
    }
    let mut names = vec![0; MAX_BYTES];
    let length = flistxattr(file, &mut names[..])?;
    let mut attributes = Vec::new();
    for name in names[..length].split(|&byte| byte == 0) {
        if !name.is_empty() && name != SELINUX_LABEL {
            let mut value = vec![0; MAX_BYTES];
            let length = fgetxattr(file, name, &mut value[..])?;
            attributes
                .push(ExtendedAttribute { name: name.to_vec(), value: value[..length].to_vec() });
        }
    }
    Ok(attributes)
}

/// Sets an attribute. Linux refuses that on a read-only file even to its owner, so the file is made
/// writable for a moment if necessary.
pub fn set(file: &File, attribute: &ExtendedAttribute) -> io::Result<()> {
    let set = || fsetxattr(file, &attribute.name[..], &attribute.value, XattrFlags::empty());
    match set() {
        Err(Errno::ACCESS) => {
            let permissions = file.metadata()?.permissions();
            file.set_permissions(Permissions::from_mode(permissions.mode() | 0o200))?;
            let result = set();
            file.set_permissions(permissions)?;
            Ok(result?)
        }
        result => Ok(result?),
    }
}
