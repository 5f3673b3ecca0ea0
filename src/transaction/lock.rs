//! One writer per target. The lock is on the root folder itself, so it leaves no file behind
//! and dies with its process.

use std::fs::{File, TryLockError};
use std::path::Path;

use crate::base::checksum::key_for;
use crate::base::{Error, ErrorKind, IoContext, Result, platform};

pub struct Lock(File);

impl Lock {
    pub fn take(root: &Path) -> Result<Self> {
        let file = if platform::FOLDERS_OPEN {
            File::open(root)
        } else {
            let key = key_for(&root.canonicalize().cannot("open", root)?.to_string_lossy());
            File::create(std::env::temp_dir().join(format!("pawl-{key}.lock")))
        }
        .cannot("lock", root)?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::Error(error)) => Err(error).cannot("lock", root),
            Err(TryLockError::WouldBlock) => {
                let holder = platform::lock_holder(&file).unwrap_or_else(|| "another pawl".into());
                let message = format!("{} is held by {holder}", root.display());
                Err(Error::new(ErrorKind::Busy, message)
                    .hint("wait for it to finish, then try again"))
            }
        }
    }
}

impl Drop for Lock {
    /// Closing is not enough while a child that was just forked shares the descriptor.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}
