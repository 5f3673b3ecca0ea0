//! [`WriteBlocker`], the reason why an image can be read but must not be written.

use crate::base::{Error, ErrorKind};

#[derive(Clone)]
pub struct WriteBlocker {
    /// A clause that follows the image's name.
    pub message: String,
    pub hint: String,
}

impl WriteBlocker {
    pub fn damage(reason: &str, hint: &str) -> Self {
        let message = format!("it is damaged, so pawl will not write to it: {reason}");
        Self { message, hint: hint.into() }
    }

    /// Damage to the FATs or the folders, which DOS's own tools can repair.
    pub fn damaged_volume(reason: &str) -> Self {
        Self::damage(reason, "make a backup, then repair it with CHKDSK, SCANDISK or fsck.fat")
    }

    pub fn to_error(&self) -> Error {
        Error::new(ErrorKind::Damaged, &self.message).hint(&self.hint)
    }
}
