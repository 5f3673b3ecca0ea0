//! The change that one step of a plan makes to one package.

use serde::{Deserialize, Serialize};

/// An install, a replacement or a removal. `Old` and `New` identify the installed and the incoming
/// package: catalog ids in a plan, and fetched files by the time of the commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum PackageChange<Old, New = Old> {
    Install(New),
    /// An upgrade, a downgrade or a reinstall.
    Replace {
        old: Old,
        new: New,
    },
    Remove(Old),
}

impl<Old, New> PackageChange<Old, New> {
    pub fn outgoing(&self) -> Option<&Old> {
        match self {
            Self::Install(_) => None,
            Self::Replace { old, .. } | Self::Remove(old) => Some(old),
        }
    }

    pub fn incoming(&self) -> Option<&New> {
        match self {
            Self::Install(new) | Self::Replace { new, .. } => Some(new),
            Self::Remove(_) => None,
        }
    }

    pub fn incoming_mut(&mut self) -> Option<&mut New> {
        match self {
            Self::Install(new) | Self::Replace { new, .. } => Some(new),
            Self::Remove(_) => None,
        }
    }

    pub fn is_removal(&self) -> bool {
        matches!(self, Self::Remove(_))
    }

    pub fn map<T, U>(
        self,
        map_old: impl FnOnce(Old) -> T,
        map_new: impl FnOnce(New) -> U,
    ) -> PackageChange<T, U> {
        match self {
            Self::Install(new) => PackageChange::Install(map_new(new)),
            Self::Replace { old, new } => {
                PackageChange::Replace { old: map_old(old), new: map_new(new) }
            }
            Self::Remove(old) => PackageChange::Remove(map_old(old)),
        }
    }
}

impl<Old, New, E> PackageChange<Old, Result<New, E>> {
    /// Fails if the incoming package is an error.
    pub fn transpose(self) -> Result<PackageChange<Old, New>, E> {
        Ok(match self {
            Self::Install(new) => PackageChange::Install(new?),
            Self::Replace { old, new } => PackageChange::Replace { old, new: new? },
            Self::Remove(old) => PackageChange::Remove(old),
        })
    }
}
